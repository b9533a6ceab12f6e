"""Plays a recording as a front-end would: on a pseudo-terminal, a TCP port or an LSL outlet."""
