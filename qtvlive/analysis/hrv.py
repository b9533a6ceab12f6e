"""The standard measures of heart-rate variability. docs/research.md defines each."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_banded

from qtvlive.store.absences import covered_s
from qtvlive.store.frames import Flags, Floats, column, equal

BANDS_HZ = {"lf_ms2": (0.04, 0.15), "hf_ms2": (0.15, 0.40)}
SHORTEST_S, LEAST_NN_SHARE = 60.0, 0.5
SEGMENT_S, FEWEST_SEGMENTS = 300.0, 3
SPECTRUM_S, LEAST_SPECTRUM_SHARE, LONGEST_HOLE_S = 150, 0.8, 5.0
_PLAUSIBLE_MS = (250.0, 2500.0)
_NEIGHBOURS, _USUAL_RATIO = 11, (0.7, 1.5)  # to their median; beyond it a beat was early, missed or counted twice
_AF_UNSEEN_S = 60.0  # before the rhythm is named
_RATE_HZ, _SPECTRA_AT_A_TIME, _BEATS_AT_A_TIME = 4, 256, 20_000
_ROUNDING_MS = 0.001


class Hrv(NamedTuple):
    """`reason` says why any figure is absent."""

    nn_intervals: int = 0
    sdnn_ms: float | None = None
    sdann_ms: float | None = None
    rmssd_nn_ms: float | None = None
    pnn50: float | None = None
    sd1_ms: float | None = None
    sd2_ms: float | None = None
    lf_ms2: float | None = None
    hf_ms2: float | None = None
    lf_hf: float | None = None
    reason: str | None = None


def nn_intervals(beats: pd.DataFrame, trusted: Flags | bool = True) -> Floats:
    """RR with NaN for each interval that is not between two normal beats outside AF, or is out of line."""
    nn_ms = np.where(_is_between_normal_beats(beats) & trusted, column(beats, "rr_ms"), np.nan)
    nn_ms[(nn_ms < _PLAUSIBLE_MS[0]) | (nn_ms > _PLAUSIBLE_MS[1])] = np.nan
    ratio = nn_ms / _usual_ms(nn_ms)
    early = ratio < _USUAL_RATIO[0]
    nn_ms[early | np.append(False, early)[:-1] | (ratio > _USUAL_RATIO[1])] = np.nan
    return nn_ms


def _usual_ms(nn_ms: Floats) -> Floats:
    """The median of the known intervals around each. Sorting puts NaN last."""
    usual_ms, padded = np.empty(len(nn_ms)), np.pad(nn_ms, _NEIGHBOURS // 2, constant_values=np.nan)
    for first in range(0, len(nn_ms), _BEATS_AT_A_TIME):
        near = np.sort(sliding_window_view(padded, _NEIGHBOURS)[first : first + _BEATS_AT_A_TIME])
        rows, known = np.arange(len(near)), np.isfinite(near).sum(axis=1)
        usual_ms[first + rows] = (near[rows, (known - 1) // 2] + near[rows, known // 2]) / 2
    return usual_ms


def _is_between_normal_beats(beats: pd.DataFrame) -> Flags:
    times_s = column(beats, "time_s")
    next_af_s = np.minimum.accumulate(np.where(equal(beats, "rhythm", "AF"), times_s, np.inf)[::-1])[::-1]
    normal = equal(beats, "label", "N") & (next_af_s - times_s > _AF_UNSEEN_S)
    return np.asarray(normal & np.append(normal[:1], normal[:-1]))


def heart_rate_variability(beats: pd.DataFrame, trusted: Flags | bool = True) -> Hrv:
    """`trusted` is false for each RR in unreadable ECG. No difference is taken across an interval that is left out."""
    nn_ms = nn_intervals(beats, trusted)
    known = np.isfinite(nn_ms)
    paired = known[1:] & known[:-1]
    times_s, values = column(beats, "time_s")[known], nn_ms[known]
    if values.sum() / 1000 < LEAST_NN_SHARE * covered_s(beats).sum():
        return Hrv(len(values), reason=f"under half of the time is between normal beats ({_obstacle(beats)})")
    if values[: paired.sum()].sum() < 1000 * SHORTEST_S:
        return Hrv(len(values), reason=f"under {SHORTEST_S:g} s of normal beats in a row")
    steps, sums = np.diff(nn_ms)[paired], (nn_ms[1:] + nn_ms[:-1])[paired]
    sdann_ms, (lf, hf) = _sdann_ms(times_s, values), _band_powers(times_s, values) or (None, None)
    reasons = {
        f"SDANN needs {FEWEST_SEGMENTS} stretches of five minutes": sdann_ms is None,
        f"LF and HF need {SPECTRUM_S} s of almost unbroken normal beats": hf is None,
        "RR does not vary": hf is not None and hf < _ROUNDING_MS**2,
    }
    return Hrv(
        nn_intervals=len(values),
        sdnn_ms=float(values.std(ddof=1)),
        sdann_ms=sdann_ms,
        rmssd_nn_ms=float(np.sqrt(np.mean(steps**2))),
        pnn50=100 * float(np.mean(np.abs(steps) > 50 + _ROUNDING_MS)),
        sd1_ms=float(steps.std(ddof=1) / np.sqrt(2)),
        sd2_ms=float(sums.std(ddof=1) / np.sqrt(2)),
        lf_ms2=lf,
        hf_ms2=hf,
        lf_hf=None if lf is None or hf is None or reasons["RR does not vary"] else lf / hf,
        reason="; ".join(reason for reason, holds in reasons.items() if holds) or None,
    )


def _obstacle(beats: pd.DataFrame) -> str:
    shares = {
        "atrial fibrillation": equal(beats, "rhythm", "AF").mean(),
        "paced rhythm": equal(beats, "label", "P").mean(),
        "ectopic beats, noise or gaps": LEAST_NN_SHARE / 2,
    }
    return max(shares, key=shares.__getitem__)


def _sdann_ms(times_s: Floats, nn_ms: Floats) -> float | None:
    _, segment, counts = np.unique((times_s - times_s[0]) // SEGMENT_S, return_inverse=True, return_counts=True)
    sums_ms = np.bincount(segment, nn_ms)
    means_ms = (sums_ms / counts)[sums_ms >= 1000 * SEGMENT_S * LEAST_NN_SHARE]
    return float(means_ms.std(ddof=1)) if len(means_ms) >= FEWEST_SEGMENTS else None


def _band_powers(times_s: Floats, nn_ms: Floats) -> tuple[float, float] | None:
    """Welch's method, over just those stretches that are whole enough. scipy.signal takes a second to import."""
    step_s = SPECTRUM_S / 2
    starts_s = times_s[0] + step_s * np.unique((times_s - times_s[0]) // step_s)
    last_s = times_s[-1] - SPECTRUM_S - _ROUNDING_MS  # the last stretch ends with the beats, so that none are left over
    if last_s < times_s[0]:
        return None
    starts_s = np.append(starts_s[(starts_s < last_s - step_s / 2) | (starts_s == times_s[0])], last_s)
    firsts, lasts = times_s.searchsorted(starts_s, "right") - 1, times_s.searchsorted(starts_s + SPECTRUM_S)
    held_s, holes = nn_ms.cumsum() / 1000, np.cumsum(np.diff(times_s, prepend=times_s[0]) > LONGEST_HOLE_S)
    whole = (held_s[lasts] - held_s[firsts] >= LEAST_SPECTRUM_SHARE * SPECTRUM_S) & (holes[lasts] == holes[firsts])
    if not whole.any():
        return None
    offsets_s = np.arange(SPECTRUM_S * _RATE_HZ) / _RATE_HZ
    taper, power = np.hanning(len(offsets_s) + 1)[:-1], np.zeros(len(offsets_s) // 2 + 1)
    for batch in np.array_split(np.flatnonzero(whole), 1 + whole.sum() // _SPECTRA_AT_A_TIME):
        own = slice(firsts[batch[0]], lasts[batch[-1]] + 1)
        even = cubic_spline(times_s[own], nn_ms[own], starts_s[batch, None] + offsets_s)
        power += np.sum(np.abs(np.fft.rfft(taper * (even - even.mean(axis=1, keepdims=True)))) ** 2, axis=0)
    up_to_ms2 = np.cumsum(2 * power / (whole.sum() * len(taper) * np.sum(taper**2)))
    upper_edges_hz = (np.arange(len(power)) + 0.5) / SPECTRUM_S
    lf, hf = (float(np.ptp(np.interp(band, upper_edges_hz, up_to_ms2))) for band in BANDS_HZ.values())
    return lf, hf


def cubic_spline(x: Floats, y: Floats, at: Floats) -> Floats:
    """The not-a-knot spline through four points or more. scipy.interpolate takes 0.3 s and 22 MB to import."""
    h = np.diff(x)
    chords = np.diff(y) / h
    first, last = h[0] + h[1], h[-1] + h[-2]
    bands = np.r_[0, first, h[:-1]], np.r_[h[1], 2 * (h[:-1] + h[1:]), h[-2]], np.r_[h[1:], last, 0]
    sums = np.r_[
        ((h[0] + 2 * first) * h[1] * chords[0] + h[0] ** 2 * chords[1]) / first,
        3 * (h[1:] * chords[:-1] + h[:-1] * chords[1:]),
        ((h[-1] + 2 * last) * h[-2] * chords[-1] + h[-1] ** 2 * chords[-2]) / last,
    ]
    slopes = solve_banded((1, 1), bands, sums)
    bends = (slopes[:-1] + slopes[1:] - 2 * chords) / h
    piece = np.clip(x.searchsorted(at, "right") - 1, 0, len(h) - 1)
    t, squares, cubes = at - x[piece], (chords - slopes[:-1]) / h - bends, bends / h
    return np.asarray(y[piece] + t * (slopes[piece] + t * (squares[piece] + t * cubes[piece])))
