"""Labelled cases, altered copies of them, and the examples that the engine draws from both."""
