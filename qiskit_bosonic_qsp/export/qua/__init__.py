"""Export to QUA, the language of Quantum Machines' OPX controllers."""
