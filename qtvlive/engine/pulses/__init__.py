"""The arterial pressure and the pleth as a second witness ("The pulse" in docs/methods.md). stage.py is the way in."""
