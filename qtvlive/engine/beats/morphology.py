"""Measurements of one QRS: its width and its R peak."""

import math

from qtvlive.engine.beats.history import QRS_HALF, QRS_SAMPLES, WAVE_HALF, Template
from qtvlive.engine.jit import kernel
from qtvlive.engine.records import Vector
from qtvlive.engine.signal.state import LeadSignal
from qtvlive.engine.timing import SAMPLE_MS, samples
from qtvlive.engine.vectors import TINY, clip, dot, span, vertex

R_REACH_SAMPLES = samples(60)  # from the QRS's centre
YOUNG_BEATS = 4
R_CREEP = 0.005  # samples a beat, far under any true change of RR


@kernel
def add_slope_moments(
    signal: LeadSignal, weight: float, centre: int, first: float, second: float
) -> tuple[float, float]:
    """Add one lead to the first and second moment in time of a beat's squared slopes."""
    if weight > 0:
        slopes = span(signal.slope, centre - QRS_HALF, QRS_SAMPLES)
        scale = weight / (dot(slopes, slopes) + TINY * TINY)
        for i in range(QRS_SAMPLES):
            moment = scale * slopes[i] * slopes[i] * (i - QRS_HALF)
            first += moment
            second += moment * (i - QRS_HALF)
    return first, second


@kernel
def width_ms_of(first: float, second: float) -> float:
    """Four SDs, from those moments."""
    return 4 * SAMPLE_MS * math.sqrt(max(second - first * first, 0.0))


@kernel
def follow_r_peak(template: Template, wave: Vector) -> None:
    """The R peak is the largest deflection of a young template. Later it only creeps, so that RR never jumps."""
    top = WAVE_HALF + round(template.peak_offset)
    if template.beats <= YOUNG_BEATS:
        level, top = (wave[WAVE_HALF - QRS_HALF] + wave[WAVE_HALF + QRS_HALF]) / 2, WAVE_HALF - R_REACH_SAMPLES
        for i in range(top + 1, WAVE_HALF + R_REACH_SAMPLES):
            # A later wave must be clearly larger: of an equal R and S, the R is taken.
            margin = 1.25 if (wave[i] - level) * (wave[top] - level) < 0 else 1.0
            top = i if abs(wave[i] - level) > margin * abs(wave[top] - level) else top
    creep = math.inf if template.beats <= YOUNG_BEATS else R_CREEP
    template.peak_offset += clip(vertex(wave, top) - WAVE_HALF - template.peak_offset, -creep, creep)
    template.peak_offset = clip(template.peak_offset, -1.0 * R_REACH_SAMPLES, 1.0 * R_REACH_SAMPLES)
