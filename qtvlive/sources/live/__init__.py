"""Live inputs: a serial front-end or an LSL stream, kept on one timeline through losses and reconnections."""
