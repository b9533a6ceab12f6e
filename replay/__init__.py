"""Scripts that make the figures in docs/. Run them from the checkout, as in `python -m replay.validate`."""
