"""Two envelopes of each lead. The fast one (near 20 Hz) shows a narrow QRS through motion and T waves, and the slow
one (slopes, 5 to 20 Hz) shows a wide one through muscle noise. All filters are symmetric, so nothing moves in time.
"""

import math

import numpy as np

from qtvlive.engine.jit import hop_kernel, kernel
from qtvlive.engine.lanes import LANES, load, splat, total
from qtvlive.engine.records import Vector
from qtvlive.engine.signal.state import SLOPE_REACH, LeadSignal
from qtvlive.engine.timing import HOP_SAMPLES, HOP_TICKS, TICK_SAMPLES
from qtvlive.engine.vectors import highest, span, store, store_lanes

REACH_SAMPLES = 8
SMOOTHING_TICKS = 3  # to each side
# A weight for each sample. The first tick's are zero, and only fill the lanes.
SMOOTHING = np.repeat(np.array([0, 1, 2, 3, 3, 3, 2, 1], np.float32), TICK_SAMPLES) / 15 / TICK_SAMPLES
LAG_TICKS = REACH_SAMPLES // TICK_SAMPLES + SMOOTHING_TICKS


@kernel
def ticks_ready(hops_done: int) -> int:
    return hops_done * HOP_TICKS - LAG_TICKS


@hop_kernel
def extend_envelopes(signal: LeadSignal, hop: int) -> None:
    first = hop * HOP_SAMPLES - REACH_SAMPLES
    for start in range(first, first + HOP_SAMPLES, LANES):
        ecg, at = span(signal.ecg, start - REACH_SAMPLES, LANES + 2 * REACH_SAMPLES), REACH_SAMPLES
        bend = load(ecg, at - 6) + load(ecg, at + 6) - load(ecg, at) - load(ecg, at)
        rise = load(ecg, at + 5) - load(ecg, at - 5)
        store_lanes(signal.slope, start, load(ecg, at + SLOPE_REACH) - load(ecg, at - SLOPE_REACH))
        store_lanes(signal.fast_power, start, bend * bend)
        store_lanes(signal.slow_power, start, rise * rise)
    for tick in range(ticks_ready(hop), ticks_ready(hop + 1)):
        store(signal.fast, tick, _smoothed(signal.fast_power, tick))
        store(signal.slow, tick, _smoothed(signal.slow_power, tick))


@kernel
def _smoothed(power: Vector, tick: int) -> float:
    recent, sums = span(power, (tick - SMOOTHING_TICKS - 1) * TICK_SAMPLES, len(SMOOTHING)), splat(0.0)
    for i in range(0, len(SMOOTHING), LANES):
        sums = sums + load(recent, i) * load(SMOOTHING, i)
    return math.sqrt(total(sums))


@kernel
def envelope_peak(envelope: Vector, tick: int) -> float:
    return highest(span(envelope, tick - 2, 5))
