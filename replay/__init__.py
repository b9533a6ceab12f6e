"""Scripts that train the models and make the figures in docs/. Run them as in `python -m replay.validate`."""
