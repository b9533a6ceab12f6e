"""Where results go: tables, lines, recordings, LSL and HL7."""
