"""Judge a signal: `faults` finds what the recorder lost, and `verdict` accepts or refuses it."""
