"""Finds the packets that a logger wrote out of turn, or twice.

A step back in time is more often jitter, a garbled stamp or a clock that was set, and sorting those would scramble the
ECG. So rows move only if their stamps fit a hole that is waiting for them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
_FEWEST_IN_A_PACKET = 3
_ROWS_PER_STEP_BACK = 16  # among rough stamps, for the steps to be those of packets and not of jitter


class RowPace(NamedTuple):
    interval_s: float
    tolerance_s: float  # what jitter can explain
    reach: int  # the most rows that one mix-up may span


def true_order(stamps: Array, samples: Array, pace: RowPace, start: int = 0, *, whole: bool = True) -> NDArray[np.intp]:
    """The indices of the rows to keep, in order. Those before `start` stay. Unless `whole`, more will follow."""
    order, stamps, dropped = np.arange(len(stamps)), stamps.copy(), 0
    for back in (np.flatnonzero(np.diff(stamps) < -pace.tolerance_s / 2) + 1).tolist():
        if (late := back - dropped) >= len(stamps) or not stamps[late] < stamps[late - 1]:
            continue
        first = late - _leading(stamps[max(0, late - pace.reach) : late][::-1] >= stamps[late])
        end = late + _leading(stamps[late : late + pace.reach] <= stamps[late - 1])
        if first < start or end - first > pace.reach or (end == len(stamps) and not whole):
            continue
        if _repeats(stamps[first:end], samples[order[first:end]], late - first):
            order, stamps = np.delete(order, slice(late, end)), np.delete(stamps, slice(late, end))
            dropped += end - late
        elif _fits(stamps, first, late, end, pace):
            turn = first + np.argsort(stamps[first:end], kind="stable")
            order[first:end], stamps[first:end] = order[turn], stamps[turn]
    return order


def _leading(holds: NDArray[np.bool_]) -> int:
    return len(holds) if holds.all() else int(holds.argmin())


def _repeats(stamps: Array, samples: Array, late: int) -> bool:
    again = samples[late:]
    is_same = np.array_equal(stamps[late:], stamps[: len(again)]) and np.array_equal(again, samples[: len(again)], True)
    return len(again) <= late and is_same and bool((again != again[0]).any())


def _fits(stamps: Array, first: int, late: int, end: int, pace: RowPace) -> bool:
    """Sorted, the rows must run on from their neighbours with none too early, as they did not before."""
    before = stamps[max(0, first - 1) : end + 1]
    steady = pace.interval_s * np.arange(len(before))
    now, then = before - steady, np.sort(before) - steady
    fall_now, fall_then = (np.max(np.maximum.accumulate(lateness) - lateness) for lateness in (now, then))
    if not (fall_then <= min(pace.tolerance_s, fall_now / 2) and fall_now > 1.5 * pace.tolerance_s):
        return False
    if pace.tolerance_s >= pace.interval_s and end - first < _ROWS_PER_STEP_BACK * np.sum(np.diff(before) < 0):
        return False
    if min(late - first, end - late) < _FEWEST_IN_A_PACKET:  # a lone row is believed only among exact stamps
        return bool(np.ptp(then) <= pace.tolerance_s < pace.interval_s)
    return bool(np.ptp(then) < pace.reach * pace.interval_s)
