"""Where a rhythm began, looking back from the beat at which it was stated."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# From its first early beat, by the rhythm's name in beats.csv.
BEATS_BEFORE_STATED: dict[str, int] = {"bigeminy": 4, "trigeminy": 6, "SVT": 4, "ventricular rhythm": 2}
REACH_S, MOST_BEATS = 120.0, 600
LONGEST_HOLE_S = 3.0


def first_in_sight(times_s: Floats, rr_ms: Floats, stated: int) -> int:
    """The earliest beat that is within reach of `stated`, with no gap in the signal between them."""
    first = max(stated - MOST_BEATS, 0)
    times_s, rr_ms = times_s[first : stated + 1], rr_ms[first : stated + 1]
    is_cut = (np.isnan(rr_ms[1:]) & (np.diff(times_s) > LONGEST_HOLE_S)) | (times_s[:-1] < times_s[-1] - REACH_S)
    return first + int(np.flatnonzero(is_cut).max(initial=-1)) + 1


def af_change(
    times_s: Floats, rr_ms: Floats, is_ventricular: NDArray[np.bool_], stated: int, earliest: int, *, begins: bool
) -> int:
    return stated
