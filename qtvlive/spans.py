"""Stretches of time, as (start, end) in seconds."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Span = tuple[float, float]  # from and to, in seconds


def merged(spans: Iterable[Span]) -> list[Span]:
    """In order, with those that touch or overlap joined."""
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(joined[-1][1], end))
        else:
            joined.append((start, end))
    return joined


def without(whole: Span, holes: Iterable[Span]) -> list[Span]:
    edges = [whole[0], *(min(max(edge, whole[0]), whole[1]) for hole in merged(holes) for edge in hole), whole[1]]
    return [(start, end) for start, end in zip(edges[::2], edges[1::2], strict=True) if end > start]


def common(these: Iterable[Span], those: Iterable[Span]) -> list[Span]:
    """The time that lies in both."""
    whole = (-math.inf, math.inf)
    return without(whole, [*without(whole, these), *without(whole, those)])


def total_s(spans: Iterable[Span]) -> float:
    return sum(end - start for start, end in spans)


def overlap_s(one: Span, other: Span) -> float:
    return max(0.0, min(one[1], other[1]) - max(one[0], other[0]))


def true_runs(flags: NDArray[np.bool_]) -> list[list[int]]:
    """For each run of true values, the index of its first and that after its last."""
    runs: list[list[int]] = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
    return runs


def inside(
    times: NDArray[np.float64], spans: Iterable[Span], before_s: float = 0, after_s: float = 0
) -> NDArray[np.bool_]:
    """Which times lie in a span, or within the margins around one."""
    firsts, lasts = np.array([*merged((start - before_s, end + after_s) for start, end in spans), (math.inf,) * 2]).T
    return np.asarray(firsts[np.minimum(lasts.searchsorted(times), len(lasts) - 1)] <= times)
