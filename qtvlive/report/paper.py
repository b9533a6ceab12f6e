"""Geometry for the page's SVG: traces on ECG paper, and the quadrant plot.

It is drawn here, not by matplotlib, as a day can have a thousand strips and each must be true to scale in print.
Lengths are whole units of 0.05 mm, which keeps the paths short.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.path import Path
from numpy.typing import NDArray

from qtvlive.status import AverageBeat
from qtvlive.store.frames import Floats
from qtvlive.store.input_ecg import Samples

MM = 20
BOX = 5 * MM
STRIP_MM_PER_S, MM_PER_MV = 25, 10
BEFORE_S, AFTER_S = 7.0, 3.0
QUADRANT_HALF = 30 * MM
_TALLEST_TRACE_MM, _BEAT_HEIGHT_MM, _BEAT_WIDTH_MM = 40, 60, 90
_RANGES_PERCENT = (1, 2, 4, 6, 10, 20, 40, 100)


@dataclass(frozen=True)
class Scale:
    """One gain for a whole report, so that the noise of an asystole is never blown up to look like fibrillation."""

    mm_per_unit: float = MM_PER_MV
    calibrated: bool = True

    @classmethod
    def for_unknown_unit(cls, r_mv: Floats, excerpts: Sequence[Samples]) -> "Scale":
        """The usual QRS is drawn as if it were 1 mV. Without beats, the widest swing is."""
        heights = np.abs(r_mv[np.abs(r_mv) > 0])
        swings = (
            np.ptp(valid) for samples in excerpts for lead in samples.T if (valid := lead[np.isfinite(lead)]).size
        )
        return cls(MM_PER_MV / (float(np.median(heights) if len(heights) else max(swings, default=0)) or 1), False)

    def fitted(self, swing: float, room_mm: float, magnified: int = 1) -> tuple[float, str]:
        """The gain, halved until the trace fits, and its label."""
        times = magnified / 2 ** math.ceil(math.log2(max(1.0, swing * magnified * self.mm_per_unit / room_mm)))
        gain = times * self.mm_per_unit
        return gain, f"{gain:.3g} mm/mV" if self.calibrated else f"uncalibrated, size {times:.3g}"


@dataclass(frozen=True)
class PaperTrace:
    label: str
    path: str
    top: int
    pulse: str  # the calibration mark


@dataclass(frozen=True)
class PaperStrip:
    height: int
    traces: list[PaperTrace]
    beats: list[tuple[int, str]]


@dataclass(frozen=True)
class BeatPicture:
    caption: str
    path: str
    baseline_path: str
    marks: list[tuple[int, str]]


@dataclass(frozen=True)
class Quadrants:
    path: str
    beyond: int  # points outside the axes, which are drawn on their edge


def strip(
    samples: Samples, fs: float, names: Sequence[str], scale: Scale, beats: list[tuple[int, str]], tolerance: float
) -> PaperStrip | None:
    """None if there is no ECG in it. The trace stays within about `tolerance` units of every sample."""
    if not np.isfinite(samples).any():
        return None
    x = BOX + np.arange(len(samples)) * (STRIP_MM_PER_S * MM / fs)
    top, traces = BOX, []
    for name, column in zip(names, samples.T.astype(float), strict=True):
        valid = column[np.isfinite(column)]
        low, high = (float(valid.min()), float(valid.max())) if valid.size else (0.0, 0.0)
        gain, gain_text = scale.fitted(high - low, _TALLEST_TRACE_MM)
        height = BOX * max(4, math.ceil((high - low) * gain * MM / BOX) + 1)
        middle = top + height // 2
        path = polyline(x, middle - (column - (low + high) / 2) * gain * MM, tolerance)
        pulse = f"M0 {middle + BOX}h10v{-gain * MM:g}h{BOX - 30}v{gain * MM:g}h10" if scale.calibrated else ""
        traces.append(PaperTrace(f"{name}, {gain_text if valid.size else 'off'}", path, top, pulse))
        top += height
    return PaperStrip(top, traces, beats)


def beat_labels(beats: pd.DataFrame, start_s: float) -> list[tuple[int, str]]:
    places = (BOX + round((time_s - start_s) * STRIP_MM_PER_S * MM) for time_s in beats["time_s"].tolist())
    return list(zip(places, beats["label"].tolist(), strict=True))


def beat_picture(
    beat: AverageBeat, baseline: AverageBeat | None, name: str, scale: Scale, caveat: str = ""
) -> BeatPicture:
    """The baseline's beat goes behind it, if that is of the same lead."""
    behind = [baseline.mv] if baseline and baseline is not beat and baseline.lead == beat.lead else []
    low, high = float(np.min([beat.mv, *behind])), float(np.max([beat.mv, *behind]))
    gain, gain_text = scale.fitted(high - low, _BEAT_HEIGHT_MM - 10, magnified=4)
    mm_per_s = round(1000 * _BEAT_WIDTH_MM / float(np.ptp(beat.time_ms)))

    def x_of(time_ms: NDArray[np.float64]) -> NDArray[np.float64]:
        return (time_ms - float(beat.time_ms[0])) / 1000 * mm_per_s * MM

    def path_of(mv: NDArray[np.float64]) -> str:
        return polyline(x_of(beat.time_ms), (_BEAT_HEIGHT_MM / 2 - (mv - (low + high) / 2) * gain) * MM, 0.5)

    named = {"QRS onset": beat.qrs_onset_ms, "T peak": beat.t_peak_ms, "T end": beat.t_end_ms}
    marks = [(round(float(x_of(np.array(ms)))), label) for label, ms in named.items() if ms is not None]
    caption = f"{name}, {mm_per_s} mm/s, {gain_text}{f'; grey: baseline{caveat}' if behind else ''}"
    return BeatPicture(caption, path_of(beat.mv), "".join(map(path_of, behind)), marks)


def quadrant_ranges(point_sets: Sequence[NDArray[np.float64]]) -> tuple[int, int]:
    """One pair of axes for all the plots, so that they can be compared."""
    reaches = [np.percentile(np.abs(points), 97, axis=0) for points in point_sets if len(points)]
    needed = np.max(reaches, axis=0) if reaches else np.zeros(2)
    rr, qt = (next((size for size in _RANGES_PERCENT if size >= each), _RANGES_PERCENT[-1]) for each in needed)
    return rr, qt


def quadrants(points: NDArray[np.float64], ranges: tuple[int, int]) -> Quadrants:
    shares = points / ranges
    places = np.rint(np.clip(shares, -1, 1) * (QUADRANT_HALF, -QUADRANT_HALF)).astype(int)
    return Quadrants("".join(f"M{x} {y}h0" for x, y in places.tolist()), int((np.abs(shares) > 1).any(axis=1).sum()))


def polyline(x: NDArray[np.float64], y: NDArray[np.float64], tolerance: float) -> str:
    """An SVG path that breaks where y is NaN, without the points that lie on the line anyway."""
    line = Path(np.column_stack([x, y]))
    line.simplify_threshold = tolerance
    cleaned = line.cleaned(remove_nans=True, simplify=True)
    codes = np.asarray(cleaned.codes)
    drawn = codes != Path.STOP
    points = np.rint(np.asarray(cleaned.vertices)[drawn]).astype(int)
    runs = np.split(points, np.flatnonzero(codes[drawn] == Path.MOVETO))
    parts = (
        f"M{run[0, 0]} {run[0, 1]}l{' '.join(map(str, np.diff(run, axis=0).ravel().tolist()))}"
        for run in runs
        if len(run) > 1
    )
    return "".join(parts).replace(" -", "-")
