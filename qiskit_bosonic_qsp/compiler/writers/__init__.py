"""The pulses and the predicted errors of each kind of step."""
