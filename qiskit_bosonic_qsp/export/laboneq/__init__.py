"""Export to LabOne Q, the software of Zurich Instruments' controllers."""
