"""The waves under the ECG. They are only shown: nothing is judged by them."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qtvlive.dashboard.canvas import Canvas
from qtvlive.dashboard.ecg import Gain, Paper, draw_trace
from qtvlive.dashboard.ink import Ink
from qtvlive.text import ABSENT
from qtvlive.ward.history import Strip
from qtvlive.ward.view import View

LEAST_ROWS, USUAL_ROWS, MOST_ROWS = 3, 4, 6
_INKS = {"pressure": Ink.PRESSURE, "pleth": Ink.PLETH, "respiration": Ink.RESPIRATION}
_LEAST_SPANS = {"mmHg": 40.0, "kPa": 5.0}  # so that a pressure with no pulse looks flat
_BEAT_S, _BEATS = 2.0, 3  # each such stretch holds a whole beat, from 30 a minute


def waves_in(strip: Strip) -> list[int]:
    """The columns that have a value."""
    return [] if strip.waves is None else np.flatnonzero(np.isfinite(strip.waves).any(axis=0)).tolist()


def draw_wave(
    pane: Canvas, view: View, strip: Strip, column: int, paper: Paper, gain: Gain, ink: Ink, gutter: int
) -> None:
    """`ink` is that of the ECG. Only a trace that is running has its own colour, and numbers."""
    assert strip.waves is not None
    wave, values = view.info.waves[column], strip.waves[:, column]
    own_ink = _INKS[wave.kind] if ink is Ink.ECG else ink
    numbers = (
        f" {pressure_text(values, strip.fs) if not view.stale else ABSENT} {wave.unit}"
        if wave.unit and paper.sweep
        else ""
    )
    title = pane.cut_top(1)
    gain.span, gain.least = None, _LEAST_SPANS.get(wave.unit) or max(1e-9, 1e-3 * float(np.nanmax(np.abs(values))))
    draw_trace(pane.part(gutter), replace(strip, samples=strip.waves), column, paper, gain, own_ink, levelled=False)
    scale = f"{gain.bottom:.0f} to {gain.top:.0f} {wave.unit} · " if wave.unit and gain.top > gain.bottom else ""
    title.heading(wave.name + numbers, f"{scale}auto gain", _INKS[wave.kind])


def pressure_text(values: NDArray[np.float32], fs: float) -> str:
    """Systolic over diastolic: the medians of the highest and the lowest value in each of the last few stretches."""
    size = round(_BEAT_S * fs)
    if len(last := values[-_BEATS * size :]) < _BEATS * size or np.isnan(last).any():
        return ABSENT
    stretches = last.reshape(_BEATS, size)
    return f"{np.median(stretches.max(axis=1)):.0f}/{np.median(stretches.min(axis=1)):.0f}"
