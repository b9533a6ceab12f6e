"""Inputs that no heart makes: a signal generator's waves, and the few µV of an input with nothing on it.

Such a lead counts as off, so no later stage learns from it. A wave at a rate that flutter can have is left alone.
"""

import math

from qtvlive.engine.jit import hop_kernel, kernel
from qtvlive.engine.records import Vector
from qtvlive.engine.signal.envelopes import LAG_TICKS, REACH_SAMPLES
from qtvlive.engine.signal.gaps import MOST_HOPS_BACK
from qtvlive.engine.signal.state import ABSENT, ECG, FAINT, RAMPS, SQUARE, TONE, LeadSignal, Origin
from qtvlive.engine.timing import HOP_SAMPLES, HOP_TICKS, TICK_S, TICK_SAMPLES, hops, samples
from qtvlive.engine.vectors import TINY, highest, lowest, mean, span, store

EDGE_SAMPLES, REST_SAMPLES = samples(28), samples(12)  # to each side: a step is over, and then nothing moves
AT_REST, SAME_STEP, SAME_PERIOD_SAMPLES = 0.15, 0.2, 4  # the first two are shares of a step
LEAST_EDGES, SLOWEST_SQUARE_SAMPLES = 4, samples(10_000)  # four edges show the period twice
FASTEST_SQUARE_SAMPLES = samples(350)  # a faster one may be flutter that the amplifier clips
LOOK_HOPS, LOOK_EVERY_HOPS = hops(2048), hops(512)  # the first look ends before the detector starts
LOOK_TICKS = LOOK_HOPS * HOP_TICKS
RAMP_REACH, EVEN_SLOPE, MOST_TURNS = samples(24), 0.2, 10  # a faster zigzag may be flutter
RAMP_SHARE, STILL_RAMPS = 0.65, 0.5  # of the time at one slope, to begin and to go on. A sine has about 0.4
PURE_TONE, SLOWEST_TONE_HZ, LEAST_TEST_MV = 0.02, 9.5, 0.08  # fibrillation is slower
FAINT_MV, FAINT_KINK_MV = 0.008, 0.018  # electrodes on skin give more than these 3.5 µV RMS
FAINT_SHARE = 0.03  # of the size that the lead has shown, for an input in volts
SPIKY_CREST, SMOOTH_KINK, SPIKY_LOOKS = 3.0, 4.0, 8  # an ECG in volts is as small, but has waves that stand out
UNPLUGGED_S = 2.0


@hop_kernel
def judge_origin(signal: LeadSignal, hop: int, fs: float) -> None:
    """After the envelopes of this hop."""
    origin, before = signal.origin, signal.origin.kind
    origin.present_hops = 0 if signal.validity.absent_run > UNPLUGGED_S * fs else origin.present_hops + 1
    if origin.present_hops == 0:
        origin.kind, origin.proof, origin.edges = ECG, 0, 0
        return
    _follow_edges(origin, signal, (hop - 1) * HOP_SAMPLES - REACH_SAMPLES)
    if origin.edges >= LEAST_EDGES and origin.period > FASTEST_SQUARE_SAMPLES:
        origin.kind = SQUARE
    elif origin.present_hops >= LOOK_HOPS and origin.present_hops % LOOK_EVERY_HOPS == 0:
        origin.kind = _look(origin, signal, hop)
    elif origin.kind == SQUARE:
        origin.kind = ECG
    if origin.kind != ECG:
        since = (hop * HOP_SAMPLES - origin.first_edge) // HOP_SAMPLES + 2 if origin.kind == SQUARE else LOOK_HOPS
        for back in range(-1, 0 if before else min(since, MOST_HOPS_BACK)):
            store(signal.damage, hop - back, ABSENT)


@hop_kernel
def _follow_edges(origin: Origin, signal: LeadSignal, first: int) -> None:
    """Count the steps in a row that go up and down in turn, by one height, with one period, and with rest between."""
    slopes, top, place = span(signal.slope, first, HOP_SAMPLES), 0.0, 0
    for i in range(HOP_SAMPLES):
        top, place = max(top, abs(slopes[i])), place + (abs(slopes[i]) > top) * (i - place)
    at = first + place
    if top < AT_REST * abs(origin.step) or at - origin.edge < EDGE_SAMPLES:
        if at - origin.edge > (origin.period + HOP_SAMPLES if origin.edges > 2 else SLOWEST_SQUARE_SAMPLES):
            origin.edges, origin.step = 0, 0.0
    elif _size(signal, at + 1, EDGE_SAMPLES) <= top:  # or its top is in the next hop
        before = _size(signal, at - EDGE_SAMPLES - REST_SAMPLES + 1, REST_SAMPLES)
        if max(before, _size(signal, at + EDGE_SAMPLES, REST_SAMPLES)) < AT_REST * top and top > LEAST_TEST_MV:
            _count_edge(origin, at, slopes[place])
        else:
            origin.edges, origin.step = 0, 0.0


@kernel
def _size(signal: LeadSignal, first: int, count: int) -> float:
    slopes = span(signal.slope, first, count)
    return max(highest(slopes), -lowest(slopes))


@kernel
def _count_edge(origin: Origin, at: int, step: float) -> None:
    period = at - origin.edge_before
    in_turn = abs(step + origin.step) < SAME_STEP * abs(step)
    if not (in_turn and (origin.edges < 3 or abs(period - origin.period) <= SAME_PERIOD_SAMPLES)):
        origin.edges, origin.first_edge = 0, at
    origin.edges, origin.step, origin.period = origin.edges + 1, step, period
    origin.edge_before, origin.edge = origin.edge, at


@kernel
def _look(origin: Origin, signal: LeadSignal, hop: int) -> int:
    slow = span(signal.slow, (hop + 1) * HOP_TICKS - LAG_TICKS - LOOK_TICKS, LOOK_TICKS)
    top, kinks = highest(slow), span(signal.sharpness, hop - LOOK_HOPS + 2, LOOK_HOPS)
    scale = min(FAINT_SHARE * origin.largest / FAINT_MV, 1.0) if origin.largest else 1.0
    if origin.proof < SPIKY_LOOKS and top < scale * FAINT_MV and mean(kinks) < scale * FAINT_KINK_MV:
        if not (top > SPIKY_CREST * mean(slow) and highest(kinks) < SMOOTH_KINK * top):
            return FAINT
        origin.proof += 1
    else:
        origin.proof = SPIKY_LOOKS
    origin.largest = max(origin.largest, top) if top > SPIKY_CREST * mean(slow) else origin.largest
    return _generated(signal, (hop + 1) * HOP_SAMPLES - REACH_SAMPLES - LOOK_HOPS * HOP_SAMPLES)


@kernel
def _generated(signal: LeadSignal, first: int) -> int:
    """A TONE, RAMPS, or else ECG. It reads one slope a tick."""
    slopes, ecg = span(signal.slope, first, LOOK_HOPS * HOP_SAMPLES), span(signal.ecg, first, LOOK_HOPS * HOP_SAMPLES)
    height = highest(ecg) - lowest(ecg)
    power, overlap, sides, straight, travel, before = TINY * TINY, 0.0, 0.0, 0, 0.0, 0.0
    for i in range(RAMP_REACH, len(slopes) - RAMP_REACH, TICK_SAMPLES):
        slope, beside = slopes[i], (slopes[i - TICK_SAMPLES] + slopes[i + TICK_SAMPLES]) / 2
        power, overlap, sides = power + slope * slope, overlap + slope * beside, sides + beside * beside
        rise = ecg[i + RAMP_REACH] - ecg[i - RAMP_REACH]
        is_straight, before = abs(rise - before) < EVEN_SLOPE * abs(rise) < EVEN_SLOPE * height / 2, rise  # no step
        straight, travel = straight + is_straight, travel + is_straight * abs(rise)
    cosine = overlap / power  # of the angle by which a tone turns in a tick
    tone = sides - cosine * overlap < PURE_TONE * power and cosine < math.cos(math.tau * SLOWEST_TONE_HZ * TICK_S)
    least = (STILL_RAMPS if signal.origin.kind == RAMPS else RAMP_SHARE) * LOOK_TICKS
    ramps = straight > STILL_RAMPS * LOOK_TICKS and _ramp_ticks(ecg, travel / straight) > least
    return (TONE if tone else RAMPS) if (tone or ramps) and height > LEAST_TEST_MV else ECG


@kernel
def _ramp_ticks(ecg: Vector, usual: float) -> int:
    """For how long it rises or falls at the usual slope. Ramps come back, as a drifting baseline does not."""
    even, turns, last = 0, 0, 0.0
    for i in range(RAMP_REACH, len(ecg) - RAMP_REACH, TICK_SAMPLES):
        rise = ecg[i + RAMP_REACH] - ecg[i - RAMP_REACH]
        if abs(abs(rise) - usual) < EVEN_SLOPE * usual:
            even, turns, last = even + 1, turns + (rise * last < 0), rise
    drifts = abs(ecg[len(ecg) - 1] - ecg[0]) > 0.6 * usual * len(ecg) / (2 * RAMP_REACH)
    return 0 if drifts or turns > MOST_TURNS else even
