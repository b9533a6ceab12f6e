"""The records in which the window's kernels get their settings and leave their results."""

from typing import TYPE_CHECKING

from qtvlive.engine.records import Record
from qtvlive.events import WINDOW_COLUMNS

COLUMNS = WINDOW_COLUMNS  # kernels fill those that are measured, and leave the rest NaN
# What the warnings need besides.
FINDINGS = (
    "irregular_share",
    "ectopy_per_min",
    "obstacle",
    "pair_obstacle",
    "qt_obstacle",
    "moved_s",
    "turned_s",
    "relearned_s",
    "recent_r_on_t",
    "recent_short_long_short",
)
WORK_ROWS = 5


class WindowRules(Record):
    paper: bool
    drop_outliers: bool
    detrend: bool
    dead_band: float
    grid_ms: float
    min_pairs: int
    exponent: float  # of RR, in QTc


if TYPE_CHECKING:

    class Result(Record):
        """Its fields follow `Window`, so numba checks their names, where mypy cannot."""

        def __getattr__(self, name: str) -> float: ...
        def __setattr__(self, name: str, value: float) -> None: ...

else:
    Result = type("Result", (Record,), {"__annotations__": dict.fromkeys(COLUMNS + FINDINGS, float)})
