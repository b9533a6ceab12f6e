"""Samples and trends, cut down to what a screen can show without losing a peak or hiding a gap."""

import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qtvlive.spans import Span, common
from qtvlive.store.case import Case
from qtvlive.store.frames import column
from qtvlive.store.input_ecg import Samples
from qtvlive.text import printable

_LEVEL_S = 1.0
_SCALE_SPAN_S = 300.0
_BEST_FOR_SHAPES = ("ii", "v1", "v5")


def pieces(
    case: Case, span: Span, *, scale: float, level: bool, lead: int | None = None, rate: float = 0
) -> list[dict[str, Any]]:
    """One for each recording in the span, as each has its own gain, and another from each change of lead."""
    edges_s = ([each.span[0], *(at_s for at_s, _ in each.lead_changes), each.span[1]] for each in case.segments)
    found, spans = [], (common([span], [part]) for own in edges_s for part in pairwise(own) if part[1] > part[0])
    for first_s, fs, labels, samples in (ecg for own in spans for each in own for ecg in case.ecg(each)[:1]):
        leads = list(range(len(labels))) if lead is None else [min(lead, len(labels) - 1)]
        samples = samples[:, leads] - (_wander(samples[:, leads], fs) if level else np.float32(0))
        if rate and (size := int(2 * fs / rate)) > 2:
            samples, fs = _extremes(samples, size), 2 * fs / size
        names = [printable(labels[lead]) for lead in leads]
        found.append({"first_s": first_s, "fs": fs, "names": names, "traces": rounded(scale * samples.T)})
    return found


def waves(case: Case, span: Span) -> list[dict[str, Any]]:
    """Each as a piece. Those of no unit are scaled, so that rounding leaves their shape."""
    return [
        {"first_s": first_s, "fs": fs, "names": [printable(name)], "kind": kind, "unit": unit}
        | {"traces": rounded(values[None] / (1 if unit else np.nanmax(np.abs(values)) / 1000 or 1))}
        for name, kind, fs, unit, first_s, values in case.waves(span)
    ]


def rounded(values: NDArray[Any]) -> NDArray[np.float64]:
    return np.round(values.astype(float), 4)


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


def unit_scale(case: Case, from_s: float) -> float:
    for ecg in case.ecg((from_s, from_s + _SCALE_SPAN_S))[:1]:
        if ((swings := np.ptp(_in_bins(ecg.samples, round(2 * ecg.fs)), axis=1)) > 0).any():
            return 1 / float(np.median(swings[swings > 0]))
    return 1.0


def leads_to_compare(lead_names: Sequence[str]) -> list[int]:
    """Of twelve leads, three that look at the heart from different sides come first."""
    names = [name.casefold() for name in lead_names]
    return sorted(range(len(names)), key=lambda lead: len(names) > 3 and names[lead] not in _BEST_FOR_SHAPES)


def binned(windows: pd.DataFrame, bin_s: float) -> dict[str, Any]:
    """The lowest, mean and highest of each bin that has a window. `breaks` marks those that follow a gap."""
    bins = windows.groupby(np.floor(column(windows, "time_s") / bin_s + 0.5))
    low, mean, high = bins.min(), bins.mean(), bins.max()
    series = {name: rounded(np.array([low[name], mean[name], high[name]])) for name in windows.columns[1:]}
    return {
        "times_s": column(mean, "time_s"),
        "breaks": np.diff(mean.index, prepend=mean.index[:1]) > 1,
        "series": series,
    }
