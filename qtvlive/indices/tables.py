"""The records in which the window's kernels get their settings and leave their results."""

import numpy as np

from qtvlive.detect.state import record_type
from qtvlive.events import Window

SETTINGS = record_type(
    paper="?",
    drop_outliers="?",
    detrend="?",
    dead_band="f8",
    grid_ms="f8",
    min_pairs="i8",
)

COLUMNS = Window._fields[:-1]  # all but the reason
# What the warnings need besides.
FINDINGS = ("irregular_share", "ectopy_per_min", "obstacle", "qt_obstacle")
RESULT = np.dtype([(name, "f8") for name in COLUMNS + FINDINGS])

WORK_ROWS = 4
