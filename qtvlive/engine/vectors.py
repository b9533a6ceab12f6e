"""Small loops over slices. Indexing a slice from zero is what lets the compiler vectorise them."""

import math

import numpy as np

from qtvlive.engine.jit import kernel, view_kernel
from qtvlive.engine.lanes import LANES, Lanes, greater, greatest, lesser, load, put, splat, total
from qtvlive.engine.records import Vector

TINY = 1e-15  # keeps a ratio finite at any plausible scale of signal
ZERO = np.float32(0)


@view_kernel
def span(ring: Vector, start: int, length: int) -> Vector:
    """Part of a mirrored ring: each value is stored twice, half the array apart, so no slice has to wrap."""
    at = start & (len(ring) // 2 - 1)
    return ring[at : at + length]


@kernel
def store(ring: Vector, index: int, value: float) -> None:
    half = len(ring) // 2
    at = index & (half - 1)
    ring[at] = value
    ring[at + half] = value


@kernel
def store_lanes(ring: Vector, index: int, lanes: Lanes) -> None:
    """At an index that is a multiple of their count."""
    half = len(ring) // 2
    put(ring, index & (half - 1), lanes)
    put(ring, (index & (half - 1)) + half, lanes)


@kernel
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def log_ratio(top: float, bottom: float) -> float:
    """Bounded, so that one wild value cannot swamp a network."""
    return math.log(clip((top + TINY) / (bottom + TINY), 0.02, 50.0))


@kernel
def fill(values: Vector, value: float) -> None:
    for i in range(len(values)):
        values[i] = value


@kernel
def copy(values: Vector, into: Vector) -> None:
    for i in range(len(into)):
        into[i] = values[i]


@kernel
def blend(into: Vector, values: Vector, share: float) -> None:
    """Move a running average toward `values`; a share of 1 copies them."""
    step = np.float32(share)
    for i in range(len(into)):
        into[i] += step * (values[i] - into[i])


@kernel
def dot(a: Vector, b: Vector) -> float:
    whole, sums = len(a) & -LANES, splat(0.0)
    for i in range(0, whole, LANES):
        sums = sums + load(a, i) * load(b, i)
    rest = total(sums)
    for i in range(len(a) & (LANES - 1)):
        rest += a[whole + i] * b[whole + i]
    return np.float64(rest)


@kernel
def mean(values: Vector) -> float:
    return clipped_mean(values, math.inf)


@kernel
def clipped_mean(values: Vector, ceiling: float) -> float:
    whole, sums, top = len(values) & -LANES, splat(0.0), np.float32(ceiling)
    for i in range(0, whole, LANES):
        sums = sums + lesser(splat(top), load(values, i))
    rest = total(sums)
    for i in range(len(values) & (LANES - 1)):
        rest += min(values[whole + i], top)
    return np.float64(rest) * (1 / len(values))


@kernel
def highest(values: Vector) -> float:
    top = values[0]
    if len(values) < LANES:
        for i in range(len(values)):
            top = values[i] if values[i] > top else top
        return np.float64(top)
    tops = greater(load(values, len(values) - LANES), splat(top))
    for i in range(0, len(values) - LANES, LANES):
        tops = greater(load(values, i), tops)
    return np.float64(greatest(tops))


@kernel
def lowest(values: Vector) -> float:
    bottom = values[0]
    for i in range(len(values)):
        bottom = values[i] if values[i] < bottom else bottom
    return np.float64(bottom)


@kernel
def correlate(values: Vector, taps: Vector, start: int) -> Lanes:
    """The dot products of `taps` with the values from each of eight places on."""
    even, odd, pairs = splat(0.0), splat(0.0), len(taps) & -2  # two sums, so that neither waits for the last product
    for i in range(0, pairs, 2):
        even = even + splat(taps[i]) * load(values, start + i)
        odd = odd + splat(taps[i + 1]) * load(values, start + i + 1)
    return even + odd + splat(taps[pairs]) * load(values, start + pairs) if pairs < len(taps) else even + odd


@kernel
def place_of_highest(values: Vector, start: int, stop: int) -> int:
    best, top = start, values[start]
    for i in range(start, stop):
        best, top = (i, values[i]) if values[i] > top else (best, top)
    return best


@kernel
def running_mean(values: Vector, reach: int, into: Vector) -> None:
    """Over `reach` values to each side, and fewer at the ends."""
    running, count = 0.0, 0
    for i in range(-reach, len(values)):
        if i + reach < len(values):
            running, count = running + values[i + reach], count + 1
        if i > reach:
            running, count = running - values[i - reach - 1], count - 1
        if i >= 0:
            into[i] = running / count


@kernel
def cosine(a: Vector, b: Vector) -> float:
    return dot(a, b) / (math.sqrt(dot(a, a) * dot(b, b)) + TINY * TINY)


@kernel
def remove_trend(values: Vector, into: Vector) -> None:
    """Take away the best straight line."""
    count = len(values)
    level, middle, moment = np.float32(mean(values)), np.float32((count - 1) / 2), ZERO
    for i in range(count):
        moment += (np.float32(i) - middle) * (values[i] - level)
    slope = np.float32(12 * moment / (count * (count * count - 1)))
    for i in range(count):
        into[i] = values[i] - level - slope * (np.float32(i) - middle)


@kernel
def vertex(values: Vector, top: int) -> float:
    """Where the parabola through a value and its two neighbours turns."""
    bend = values[top - 1] - 2 * values[top] + values[top + 1]
    return top + (clip(0.5 * (values[top - 1] - values[top + 1]) / bend, -1.0, 1.0) if bend != 0 else 0.0)


@kernel
def interpolate(values: Vector, start: float, into: Vector) -> None:
    """Cubic interpolation at start, start + 1, ... It reads one value before and two after."""
    whole = math.floor(start)
    t = start - whole
    a, b = np.float32(-t * (t - 1) * (t - 2) / 6), np.float32((t + 1) * (t - 1) * (t - 2) / 2)
    c, d = np.float32(-(t + 1) * t * (t - 2) / 2), np.float32((t + 1) * t * (t - 1) / 6)
    source = values[whole - 1 : whole + len(into) + 2]
    for i in range(len(into)):
        into[i] = a * source[i] + b * source[i + 1] + c * source[i + 2] + d * source[i + 3]


@kernel
def cut_out(ring: Vector, start: float, into: Vector) -> None:
    """Part of a mirrored ring, from a place between two samples."""
    whole = math.floor(start)
    interpolate(span(ring, whole - 1, len(into) + 3), 1 + start - whole, into)


@kernel
def sine_cosine(turns: float) -> tuple[float, float]:
    """To 1e-8, by the series of a quarter of the angle, doubled twice. Unlike the library's, it vectorises."""
    x = math.tau / 4 * (turns - np.rint(turns))
    xx = x * x
    sine = x * (1 + xx * (-1 / 6 + xx * (1 / 120 + xx * (-1 / 5040 + xx * (1 / 362880)))))
    cosine = 1 + xx * (-1 / 2 + xx * (1 / 24 + xx * (-1 / 720 + xx * (1 / 40320 + xx * (-1 / 3628800)))))
    sine, cosine = 2 * sine * cosine, cosine * cosine - sine * sine
    return 2 * sine * cosine, cosine * cosine - sine * sine
