"""Tables of amplitudes per Fock level: phase gates and measurements."""
