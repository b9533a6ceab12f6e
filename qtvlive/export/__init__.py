"""A case as files for other programs: WFDB annotations, EDF+ and tables."""
