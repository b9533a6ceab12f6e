"""Samples as a trace: one dot column for each fixed slice of time, level, and at a gain that holds still."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qtvlive.dashboard.canvas import Canvas
from qtvlive.dashboard.ink import Ink
from qtvlive.dashboard.plot import ACROSS, DOWN, Values, band_dots, draw_dots, round_number
from qtvlive.ward.history import Strip

LEVEL_S = 1.0  # the isoelectric level is the median of this long on either side
_ERASED_DOTS = 3 * ACROSS  # ahead of the sweep
_LEAST_SPAN_MV = 1.0  # or the noise of asystole would be magnified until it looked like VF
_MOST_SPAN_MV_FOR_BAR = 8  # up to here, the bar stands for 1 mV
_HEADROOM = 1.15
_REFIT_BELOW = 0.55  # of the height in use
_OFF_CENTRE = 0.15
_BEAT_INKS = {"N": Ink.DIM, "V": Ink.HIGH, "S": Ink.MEDIUM}


@dataclass
class Gain:
    """The range of one lead's pane."""

    span: float | None = None  # if the user has fixed it
    least: float = _LEAST_SPAN_MV
    bottom: float = 0.0
    top: float = 0.0

    def fit(self, low: float, high: float) -> None:
        """It moves only when the trace leaves the pane, or has become small or lopsided in it."""
        now, wanted = self.top - self.bottom, self.span or max((high - low) * _HEADROOM, self.least)
        middle = (low + high) / 2
        if self.span:
            middle = min(max(middle, -0.3 * wanted), 0.3 * wanted)  # the isoelectric line stays in sight
            holds = math.isclose(now, wanted)
        else:
            holds = self.bottom <= low and high <= self.top and 0 < _REFIT_BELOW * now < wanted
        if not holds or abs(middle - (self.top + self.bottom) / 2) > _OFF_CENTRE * now:
            self.bottom, self.top = middle - wanted / 2, middle + wanted / 2


@dataclass(frozen=True)
class Paper:
    """Where time lies in a pane. A sweep wraps around and overwrites its oldest end, as on any bedside monitor."""

    dots: int
    dots_per_s: int
    end_s: float
    sweep: bool = False

    @property
    def first(self) -> int:
        """The oldest slice, counted from the input's start, so that a beat keeps its shape from frame to frame."""
        return math.floor(self.end_s * self.dots_per_s) - self.dots

    def cell(self, time_s: float) -> int | None:
        place = math.floor(time_s * self.dots_per_s) - self.first
        if not (_ERASED_DOTS if self.sweep else 0) <= place < self.dots:
            return None
        return ((place + self.first) % self.dots if self.sweep else place) // ACROSS

    def lay(self, values: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """From oldest first to their places in the pane."""
        if not self.sweep:
            return values
        values[..., :_ERASED_DOTS] = False
        return np.roll(values, self.first % self.dots, axis=-1)


def draw_trace(
    canvas: Canvas, strip: Strip, lead: int, paper: Paper, gain: Gain, ink: Ink, *, levelled: bool = True
) -> None:
    low, high, missing = _slices(strip, lead, paper, levelled)
    canvas.fill(ink)
    gaps = paper.lay(missing).reshape(-1, ACROSS).any(axis=1)
    canvas.cells[:, gaps], canvas.inks[:, gaps] = canvas.glyph("░"), Ink.RULE
    if not np.isnan(low).all():
        gain.fit(float(np.nanmin(low)), float(np.nanmax(high)))
        # A level line that lay between two rows of dots would flicker over both.
        shift = math.remainder(gain.top, (gain.top - gain.bottom) / (canvas.height * DOWN - 1))
        draw_dots(canvas, paper.lay(band_dots(canvas, low, high, gain.bottom - shift, gain.top - shift)), ink)


def draw_beat_labels(row: Canvas, strip: Strip, paper: Paper) -> None:
    row.fill(Ink.DIM)
    for beat in strip.beats:
        if (x := paper.cell(beat.time_s)) is not None:
            row.write(x, 0, (beat.label, _BEAT_INKS.get(beat.label, Ink.STRONG)))


def draw_pace_markers(row: Canvas, strip: Strip, paper: Paper) -> None:
    for sample in strip.paced:
        if (x := paper.cell(sample / strip.fs)) is not None:
            row.write(x, 0, ("│", Ink.STRONG))


def draw_height_bar(column: Canvas, gain: Gain, calibrated: bool) -> str:
    """Returns what the bar stands for."""
    column.fill()
    if not (span := gain.top - gain.bottom):
        return ""
    height = 1.0 if calibrated and 1 <= span <= _MOST_SPAN_MV_FOR_BAR else round_number(span / 2)
    rows = column.height * DOWN
    length = max(1, round(height / span * (rows - 1)))
    first = (rows - 1 - length) // 2
    dots = np.zeros((rows, column.width * ACROSS), bool)
    dots[first : first + length + 1, 0] = dots[[first, first + length], 1] = True
    draw_dots(column, dots, Ink.TEXT)
    return f"{height:g} {'mV' if calibrated else 'units'}"


def _slices(strip: Strip, lead: int, paper: Paper, levelled: bool) -> tuple[Values, Values, NDArray[np.bool_]]:
    """Each slice's lowest and highest value about the isoelectric level, and whether it lacks samples."""
    reach = round(LEVEL_S * paper.dots_per_s)
    numbers = np.arange(paper.first - 2 * reach, paper.first + paper.dots + 2 * reach + 1)
    edges = np.ceil(numbers * (strip.fs / paper.dots_per_s)).astype(np.int64) - strip.first_sample
    whole = np.flatnonzero((edges[:-1] >= 0) & (edges[1:] <= len(strip.samples)))
    low, high = np.full((2, len(edges) - 1), np.nan)
    missing = np.zeros(len(low), bool)
    if len(whole):
        samples, starts = strip.samples[: edges[whole[-1] + 1], lead], edges[whole]
        low[whole], high[whole] = np.fmin.reduceat(samples, starts), np.fmax.reduceat(samples, starts)
        missing[whole] = np.logical_or.reduceat(np.isnan(samples), starts)
        level = _level((low[whole] + high[whole]) / 2, int(numbers[whole[0]]), reach) if levelled else 0.0
        low[whole] -= level
        high[whole] -= level
    shown = slice(2 * reach, 2 * reach + paper.dots)
    return low[shown], high[shown], missing[shown]


def _level(values: Values, first_number: int, reach: int) -> Values:
    """A line through medians at fixed times. Unlike a high-pass filter, it leaves ST and T as they are."""
    step = max(1, reach // 2)
    knots = np.arange(reach + -first_number % step, len(values) - reach, step)
    if len(knots):
        windows = np.sort(values[knots[:, None] + np.arange(-reach, reach + 1)], axis=1)  # NaN sorts last
        medians = windows[np.arange(len(knots)), (~np.isnan(windows)).sum(axis=1) // 2]
        if (known := ~np.isnan(medians)).any():
            return np.asarray(np.interp(np.arange(len(values)), knots[known], medians[known]))
    valid = values[~np.isnan(values)]
    return np.full(len(values), np.median(valid) if len(valid) else 0.0)
