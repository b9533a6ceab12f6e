"""Samples and trends, cut down to what a screen can show without losing a peak or hiding a gap."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qtvlive.review.lines import Column
from qtvlive.review.parts import Part
from qtvlive.store.excerpts import Samples
from qtvlive.text import printable

_LEVEL_S = 1.0
_SCALE_SPAN_S = 300.0
_BEST_FOR_SHAPES = ("ii", "v1", "v5")


def piece(
    part: Part, start_s: float, end_s: float, *, scale: float, level: bool, lead: int | None = None, rate: float = 0
) -> list[dict[str, Any]]:
    """One, or none if the part has no ECG."""
    ecg, count = part.ecg(start_s, end_s), len(part.case.lead_names)
    if not ecg.samples.size:
        return []
    leads = list(range(count)) if lead is None else [min(lead, count - 1)]
    samples, fs = ecg.samples[:, leads], ecg.fs
    if level:
        samples = samples - _wander(samples, fs)
    if rate and (size := int(2 * fs / rate)) > 2:
        samples, fs = _extremes(samples, size), 2 * fs / size
    names = [printable(part.case.lead_label(lead)) for lead in leads]
    return [{"first_s": ecg.first_s + part.offset_s, "fs": fs, "names": names, "traces": rounded(scale * samples.T)}]


def rounded(values: NDArray[Any]) -> Samples:
    return np.ascontiguousarray(np.round(values, 4), np.float32)


def _in_bins(samples: Samples, size: int) -> Samples:
    padded = np.pad(samples, ((0, -len(samples) % size), (0, 0)), "edge")
    return padded.reshape(-1, size, samples.shape[1])


def _wander(samples: Samples, fs: float) -> Samples:
    """A line through the median of each second."""
    size = max(1, round(_LEVEL_S * fs))
    bins = _in_bins(samples, size)
    levels, broken = np.median(bins, axis=1), np.isnan(bins).any(axis=(1, 2))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a second with no sample has no level
        levels[broken] = np.nanmedian(bins[broken], axis=1) if broken.any() else 0
    places, wander = (np.arange(len(levels)) + 0.5) * size, np.zeros_like(samples)
    for lead, own in enumerate(levels.T):
        if (known := np.isfinite(own)).any():
            wander[:, lead] = np.interp(np.arange(len(samples)), places[known], own[known])
    return wander


def _extremes(samples: Samples, size: int) -> Samples:
    """The lowest and highest of each bin, in their order. A bin with a missing sample is missing."""
    bins = _in_bins(samples, size)
    places = np.sort(np.stack([bins.argmin(axis=1), bins.argmax(axis=1)], axis=1), axis=1)
    return np.take_along_axis(bins, places, axis=1).reshape(-1, samples.shape[1])


def unit_scale(part: Part) -> float | None:
    """An ECG of unknown unit is drawn as if its usual QRS were 1 mV, and at one gain throughout."""
    if part.case.calibrated:
        return 1.0
    trends = part.measured_windows.columns(["time_s", "hr_bpm"])
    start_s = next(iter(trends["time_s"][trends["hr_bpm"] > 0].tolist()), part.case.start_s)
    ecg = part.ecg(start_s - 10, start_s + _SCALE_SPAN_S)
    swings = np.ptp(_in_bins(ecg.samples, round(2 * ecg.fs)), axis=1) if ecg.samples.size else np.empty(0)
    return 1 / float(np.median(swings[swings > 0])) if (swings > 0).any() else None


def leads_to_compare(part: Part) -> list[int]:
    """Of twelve leads, three that look at the heart from different sides come first."""
    names = [name.casefold() for name in part.case.lead_names]
    return sorted(range(len(names)), key=lambda lead: len(names) > 3 and names[lead] not in _BEST_FOR_SHAPES)


def binned(
    times_s: Column, columns: Mapping[str, Column], start_s: float, end_s: float, bin_s: float
) -> dict[str, Any]:
    """The lowest, mean and highest of each bin that has a window. `breaks` marks those that follow a gap."""
    inside = (times_s >= start_s - bin_s) & (times_s <= end_s + bin_s)
    numbers, firsts, counts = np.unique(np.floor(times_s[inside] / bin_s + 0.5), return_index=True, return_counts=True)
    series = {}
    for name, column in columns.items() if len(firsts) else ():
        values = column[inside]
        with np.errstate(invalid="ignore"):
            mean = np.add.reduceat(np.nan_to_num(values), firsts) / np.add.reduceat(np.isfinite(values) * 1.0, firsts)
        series[name] = rounded(np.array([np.fmin.reduceat(values, firsts), mean, np.fmax.reduceat(values, firsts)]))
    middles_s = np.add.reduceat(times_s[inside], firsts) / counts if len(firsts) else np.empty(0)
    return {"times_s": middles_s, "breaks": np.diff(numbers, prepend=numbers[:1]) > 1, "series": series}
