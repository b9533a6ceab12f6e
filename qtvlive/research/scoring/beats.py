"""Beats, PVCs and supraventricular beats, by the beat-by-beat rules of ANSI/AAMI EC57."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from qtvlive.research.figures import Share
from qtvlive.spans import Span, inside
from qtvlive.store.case import Case
from qtvlive.store.frames import column, equal

MATCH_WINDOW_S = 0.15
LEARNING_S = 300.0
_VENTRICULAR = ("V", "E", "r")
_SUPRAVENTRICULAR = ("S", "A", "a", "J")
_EITHER_LABEL_IS_RIGHT = ("F", "f", "/", "Q", "?")  # fusion, paced and unclassifiable


class BeatScore(NamedTuple):
    found: int = 0
    missed: int = 0
    extra: int = 0
    pvcs_found: int = 0
    pvcs_missed: int = 0
    pvcs_extra: int = 0
    s_found: int = 0
    s_missed: int = 0
    s_extra: int = 0


class BeatFigures(NamedTuple):
    sensitivity: Share
    predictivity: Share
    pvc_sensitivity: Share
    pvc_predictivity: Share


class SupraventricularFigures(NamedTuple):
    sensitivity: Share
    predictivity: Share


def supraventricular_figures(scores: Iterable[BeatScore]) -> SupraventricularFigures:
    total = BeatScore(*map(sum, zip(*scores, strict=True)))
    return SupraventricularFigures(
        Share(total.s_found, total.s_found + total.s_missed), Share(total.s_found, total.s_found + total.s_extra)
    )


def beat_figures(scores: Iterable[BeatScore]) -> BeatFigures:
    total = BeatScore(*map(sum, zip(*scores, strict=True)))
    return BeatFigures(
        Share(total.found, total.found + total.missed),
        Share(total.found, total.found + total.extra),
        Share(total.pvcs_found, total.pvcs_found + total.pvcs_missed),
        Share(total.pvcs_found, total.pvcs_found + total.pvcs_extra),
    )


def match_beats(reference_s: NDArray[np.float64], found_s: NDArray[np.float64]) -> NDArray[np.intp]:
    """For each reference beat the index of its found beat, or -1. Each must be the other's nearest, within 150 ms."""
    if not len(reference_s) or not len(found_s):
        return np.full(len(reference_s), -1)
    distance, partner = KDTree(found_s[:, None]).query(reference_s[:, None])
    _, partners_choice = KDTree(reference_s[:, None]).query(found_s[partner, None])
    return np.where((distance <= MATCH_WINDOW_S) & (partners_choice == np.arange(len(reference_s))), partner, -1)


def score_beats(
    case: Case, reference_s: NDArray[np.float64], symbols: Sequence[str], fibrillation: Sequence[Span] = ()
) -> BeatScore:
    """Not scored: the first five minutes, the time before the labels start, VF, and early beats in a paced record."""
    beats = case.beats(None, ["time_s", "label"])
    found_s, kinds = column(beats, "time_s"), np.array(symbols)
    first_s = max(case.start_s + LEARNING_S, reference_s[0] - MATCH_WINDOW_S)
    due, judged = (inside(t, [(first_s, case.end_s)]) & ~inside(t, fibrillation) for t in (reference_s, found_s))
    partner = match_beats(reference_s, found_s)
    found, extra = due & (partner >= 0), judged & ~np.isin(np.arange(len(found_s)), partner)
    masks = [found, due & ~found, extra]
    for label, same in () if "/" in symbols else (("V", _VENTRICULAR), ("S", _SUPRAVENTRICULAR)):
        called = equal(beats, "label", label)
        is_one, matched_as_one = np.isin(kinds, same), due & np.isin(partner, np.flatnonzero(called))
        mislabelled = matched_as_one & ~is_one & ~np.isin(kinds, _EITHER_LABEL_IS_RIGHT)
        masks += [is_one & matched_as_one, is_one & due & ~matched_as_one, np.r_[mislabelled, extra & called]]
    return BeatScore(*(int(mask.sum()) for mask in masks))
