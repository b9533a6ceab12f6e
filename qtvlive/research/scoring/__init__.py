"""An analysis against reference labels: one module for each kind of label."""
