"""The part of QT's beat-to-beat steps that is periodic, as from a tape's capstan, a ventilator or a wandering clock.

No heart keeps time so well that QT has needle-sharp spectral lines. They are sought in the periodogram of the steps
at the beats' true times, where a line beyond half the heart rate stays sharp, and are fitted and taken out one by one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qtvlive.engine import codes
from qtvlive.engine.indices.statistics import MAD_TO_SD, quantile
from qtvlive.engine.jit import entry_point, kernel
from qtvlive.engine.records import Vector
from qtvlive.engine.vectors import clip, fill, sine_cosine, vertex

GRID_HZ, SLOWEST_HZ, FASTEST_HZ = 4.0, 0.02, 1.2
OVERSAMPLING = 1.7  # so that a line's top can be found between bins
BANDS = 12  # each with a background of its own, since steps have more power at high frequencies
LINE_OVER_BACKGROUND = 12.0  # noise reaches that in one window of a hundred
MOST_LINES = 10
WILDEST_STEP_SD = 3.0


class Periodic(NamedTuple):
    share: float  # of the steps' variance
    hz: float | None  # of the strongest line


def periodic_part(rows: Vector) -> Periodic:
    span_s = float(rows["time_s"][-1] - rows["time_s"][0])
    grid, work = np.zeros(1 << math.ceil(math.log2(OVERSAMPLING * GRID_HZ * (span_s + 1)))), np.empty((4, len(rows)))
    count = _lay_on_grid(rows, work, grid)
    share, hz = _take_out_lines(np.fft.rfft(grid), work, count, grid)
    return Periodic(share, hz or None)


@entry_point
def _lay_on_grid(rows: Sequence[codes.BeatRow], work: Vector, grid: Vector) -> int:
    """List the pairs' times and steps in `work`, and count them."""
    times, steps, sizes, count = work[0], work[1], work[2], 0
    for k in range(1, len(rows)):
        if rows[k].reason == rows[k - 1].reason == codes.NO_REASON:
            times[count], steps[count] = rows[k].time_s - rows[0].time_s, rows[k].qt_ms - rows[k - 1].qt_ms
            sizes[count], count = abs(steps[count]), count + 1
    most = WILDEST_STEP_SD * MAD_TO_SD * quantile(sizes[:count], 0.5)
    for k in range(count):
        steps[k], place = clip(steps[k], -most, most), GRID_HZ * times[k]
        grid[int(place)] += steps[k] * (1 - place % 1)
        grid[int(place) + 1] += steps[k] * (place % 1)
    return count


@entry_point
def _take_out_lines(spectrum: Vector, work: Vector, count: int, scratch: Vector) -> tuple[float, float]:
    bin_hz, steps = GRID_HZ / len(scratch), work[1][:count]
    width = int(FASTEST_HZ / bin_hz) // BANDS
    power, tops = scratch[: width * BANDS + 1], scratch[width * BANDS + 1 : 2 * (width * BANDS + 1)]
    for i in range(len(power)):
        blur = 1 + (math.pi * i / len(scratch)) ** 2 / 6  # what laying the steps on the grid took away
        power[i] = (spectrum[i].real ** 2 + spectrum[i].imag ** 2) * blur**4
    fill(tops, 0.0)
    for first in range(0, width * BANDS, max(width, 1)):
        least = LINE_OVER_BACKGROUND * _background(power[first : first + width])
        for i in range(max(first, math.ceil(SLOWEST_HZ / bin_hz)), first + width):
            tops[i] = power[i] if power[i] > least and power[i - 1] <= power[i] > power[i + 1] else 0.0
    before, strongest_hz = _energy(steps), 0.0
    for _ in range(MOST_LINES):
        top = int(tops.argmax())
        if tops[top] == 0:
            break
        hz, tops[top] = bin_hz * vertex(power, top), 0.0
        strongest_hz = strongest_hz or hz
        _take_out(work, count, hz)
    return 1 - _energy(steps) / before if strongest_hz else 0.0, strongest_hz


@kernel
def _background(power: Vector) -> float:
    """The mean that noise alone would have. Its power is exponential, so clipping takes a known share off."""
    level = math.inf
    for turn in range(3):
        total = 0.0
        for value in power:
            total += min(value, 2 * level)
        level = total / len(power) / (1 - math.exp(-2) if turn else 1.0)
    return level


@kernel
def _energy(values: Vector) -> float:
    total = 0.0
    for value in values:
        total += value * value
    return total


@kernel
def _take_out(work: Vector, count: int, hz: float) -> None:
    """The sinusoid of least squares."""
    times, steps, sines, cosines = work[0], work[1], work[2], work[3]
    ss, sc, cc, ys, yc = 1e-6, 0.0, 1e-6, 0.0, 0.0
    for k in range(count):
        sines[k], cosines[k] = sine_cosine(hz * times[k])
    for k in range(count):
        ss, sc, cc = ss + sines[k] ** 2, sc + sines[k] * cosines[k], cc + cosines[k] ** 2
        ys, yc = ys + steps[k] * sines[k], yc + steps[k] * cosines[k]
    for k in range(count):
        steps[k] -= ((ys * cc - yc * sc) * sines[k] + (yc * ss - ys * sc) * cosines[k]) / (ss * cc - sc * sc)
