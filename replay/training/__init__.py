"""What replay/train.py needs: labelled cases, altered copies of them, and the examples that the engine draws from both."""
