"""The breathing rate from the ECG (EDR): the peak of the periodogram of QRS height over the last minute."""

import math
from collections.abc import Sequence

from qtvlive.engine.codes import BeatRow
from qtvlive.engine.jit import kernel
from qtvlive.engine.records import Vector
from qtvlive.engine.vectors import place_of_highest, running_mean, sine_cosine, vertex

BREATHING_SPAN_S, LEAST_BREATHING_BEATS = 60.0, 30
SLOWEST_PER_MIN, STEP_PER_MIN, RATES = 6.0, 0.5, 69
LEVEL_BEATS = 6  # to each side, whose mean height is taken off
LEAST_SHARE = 0.3  # of the variance, in the peak; under it there is no rhythm to report


@kernel
def breathing_rate(rows: Sequence[BeatRow], work: Vector) -> float:
    times, heights, count = work[0], work[1], 0
    for row in rows:
        times[count], heights[count] = row.time_s - rows[0].time_s, row.r_mv
        count += not math.isnan(row.r_mv)
    if count < LEAST_BREATHING_BEATS:
        return math.nan
    swings, power, energy = work[2][:count], work[3][:RATES], 0.0
    running_mean(heights[:count], LEVEL_BEATS, swings)
    for k in range(count):
        swings[k] = heights[k] - swings[k]
        energy += swings[k] ** 2
    # Beats sample the breathing, so only rates under half the heart rate can be seen.
    visible = min(RATES, int((30 * count / (times[count - 1] - times[0]) - SLOWEST_PER_MIN) / STEP_PER_MIN))
    _periodogram(times[:count], swings, work[1], work[4], power)
    top = place_of_highest(power, 0, visible)
    if not 0 < top < visible - 1 or not 2 * power[top] > LEAST_SHARE * count * energy:
        return math.nan
    return SLOWEST_PER_MIN + STEP_PER_MIN * vertex(power, top)


@kernel
def _periodogram(times_s: Vector, real: Vector, imaginary: Vector, sines: Vector, power: Vector) -> None:
    """Of the values in `real`. One turn of each beat's phasor leads from a rate to the next. It overwrites all."""
    cosines = times_s
    for k in range(len(real)):
        (sines[k], cosines[k]), imaginary[k] = sine_cosine(STEP_PER_MIN / 60 * times_s[k]), 0.0
    for rate in range(-round(SLOWEST_PER_MIN / STEP_PER_MIN), RATES):
        x = y = 0.0
        for k in range(len(real)):
            a, b = real[k], imaginary[k]
            x, y, real[k], imaginary[k] = x + a, y + b, a * cosines[k] - b * sines[k], a * sines[k] + b * cosines[k]
        power[max(rate, 0)] = x * x + y * y
