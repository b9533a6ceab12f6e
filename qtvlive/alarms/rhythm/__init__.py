"""The conditions that are judged beat by beat, in kernels. judge.py calls the others once a hop."""
