"""Where a rhythm began, looking back from the beat at which it was stated."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# From its first early beat, by the rhythm's name in beats.csv.
BEATS_BEFORE_STATED: dict[str, int] = {"bigeminy": 4, "trigeminy": 6, "SVT": 4, "ventricular rhythm": 2}
REACH_S, MOST_BEATS = 120.0, 600
LONGEST_HOLE_S = 3.0
_LEAST_VARIANCE = 1e-5  # of log RR: that of rounding it to a sample


def first_in_sight(times_s: Floats, rr_ms: Floats, stated: int) -> int:
    """The earliest beat that is within reach of `stated`, with no gap in the signal between them."""
    first = max(stated - MOST_BEATS, 0)
    times_s, rr_ms = times_s[first : stated + 1], rr_ms[first : stated + 1]
    is_cut = (np.isnan(rr_ms[1:]) & (np.diff(times_s) > LONGEST_HOLE_S)) | (times_s[:-1] < times_s[-1] - REACH_S)
    return first + int(np.flatnonzero(is_cut).max(initial=-1)) + 1


def af_change(
    times_s: Floats, rr_ms: Floats, is_ventricular: NDArray[np.bool_], stated: int, earliest: int, *, begins: bool
) -> int:
    """The first beat of AF, or with `begins` false of the rhythm after it, from `earliest` to `stated`.

    It is where two normal distributions fit log RR best, which is the same test in both directions. If they fit no
    better than one, by Schwarz's criterion, and the signal has only just begun, the rhythm was there from its start.
    """
    first = int(min(max(first_in_sight(times_s, rr_ms, stated), earliest), stated))
    beats = np.arange(first + 1, stated + 1)
    beats = beats[(rr_ms[beats] > 0) & ~is_ventricular[beats] & ~is_ventricular[beats - 1]]
    if len(beats) < 2:
        return stated
    logs = np.log(rr_ms[beats])
    before, after = _misfits(logs), _misfits(logs[::-1])[::-1]
    best = int(np.argmin(split := before[:-1] + after[1:]))
    is_alike = before[-1] - split[best] < 3 / 2 * np.log(len(logs))
    return first if is_alike and (first == 0 or np.isnan(rr_ms[first])) else int(beats[best + 1])


def _misfits(values: Floats) -> Floats:
    """Minus the log likelihood of the first n values, for each n.

    The variance of all counts as one more value, or a stretch of one or two would fit perfectly.
    """
    counts = np.arange(1, len(values) + 1)
    squares = np.cumsum(values**2) - np.cumsum(values) ** 2 / counts
    return np.asarray(counts / 2 * np.log((squares + values.var()) / (counts + 1) + _LEAST_VARIANCE))
