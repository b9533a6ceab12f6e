"""`monitor --resume`: which stay a bed goes on with, whether that is certain, and how the earlier run left it."""
