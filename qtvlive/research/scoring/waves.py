"""QRS onset, T end and QT against a reader's wave marks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qtvlive.research.figures import Share
from qtvlive.research.scoring.beats import match_beats
from qtvlive.store.case import Case
from qtvlive.store.frames import column

CLOSE_MS = 30


class WaveScore(NamedTuple):
    """One record's errors, ours minus the reader's, for the marked beats that we measured."""

    marked: int
    onset_ms: NDArray[np.float64]
    t_end_ms: NDArray[np.float64]


class WaveFigures(NamedTuple):
    """A beat that we declined counts against `within_30ms`. The SDs are means of the records' own."""

    measured: Share
    within_30ms: Share
    qt_bias_ms: float | None
    qt_mae_ms: float | None
    onset_sd_ms: float | None
    t_end_sd_ms: float | None


def score_waves(case: Case, marks_s: NDArray[np.float64]) -> WaveScore:
    """`marks_s` has a row for each marked beat: R peak, QRS onset, T end."""
    partner = match_beats(marks_s[:, 0], column(beats := case.beats(), "time_s"))
    ours, theirs = beats.iloc[partner[partner >= 0]], marks_s[partner >= 0]
    onset, t_end = 1000 * (column(ours, "qrs_onset_s") - theirs[:, 1]), 1000 * (column(ours, "t_end_s") - theirs[:, 2])
    measured = np.isfinite(onset + t_end)
    return WaveScore(len(marks_s), onset[measured], t_end[measured])


def wave_figures(scores: Sequence[WaveScore]) -> WaveFigures:
    marked = sum(score.marked for score in scores)
    qt_errors = [error for score in scores for error in score.t_end_ms - score.onset_ms]
    with_spread = [score for score in scores if len(score.t_end_ms) > 1]
    return WaveFigures(
        Share(len(qt_errors), marked),
        Share(sum(bool(abs(error) <= CLOSE_MS) for error in qt_errors), marked),
        _mean(qt_errors),
        _mean([abs(error) for error in qt_errors]),
        _mean([float(score.onset_ms.std()) for score in with_spread]),
        _mean([float(score.t_end_ms.std()) for score in with_spread]),
    )


def _mean(values: Sequence[float]) -> float | None:
    return float(np.mean(values)) if values else None
