"""Work on finished recordings: analyze, evaluate, compare, model and report."""
