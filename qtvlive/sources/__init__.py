"""Where samples come from: the demo patient, files, serial links and LSL."""
