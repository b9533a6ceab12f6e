"""The signal stage's memory, which every later stage reads. Rings are mirrored (see vectors.span)."""

import math

from qtvlive.engine.jit import kernel
from qtvlive.engine.records import Record, Vector, floats
from qtvlive.engine.timing import HOP_SAMPLES, RING_HOPS, RING_SAMPLES, RING_TICKS
from qtvlive.engine.vectors import highest, span

RAW_SAMPLES = 2048  # holds the resampling filter and one hop at the highest input rate
BRIDGED, ABSENT = 1.0, 2.0  # a hop's damage: up to the first, the share that had to be bridged; or the lead was off
SLOPE_REACH = 3  # samples to each side
ECG, FAINT, TONE, RAMPS, SQUARE = range(5)  # what a lead holds, as far as its shape tells


class SampleCount(Record):
    fs: float
    taken: int  # input samples so far
    needed: int  # how many complete the next hop
    hop: int  # hops done


class Validity(Record):
    """What decides whether an input sample is signal. Counts are of input samples."""

    rail_low: float
    rail_high: float
    previous: float
    offset: float
    held: float
    flat_run: int
    flat_run_before: int
    flat_limit: int
    flat_habit_hops: int
    absent_run: int
    settling: int
    missing: float


class Origin(Record):
    """What decides whether a heart made the signal. Places are positions at the engine's own rate."""

    kind: int
    present_hops: int  # since the lead was last unplugged
    proof: int  # looks since then that found more than a bare input's noise
    largest: float  # wave that has stood out
    edges: int  # of a square wave, in a row
    step: float  # of the newest
    first_edge: int
    edge_before: int
    edge: int
    period: int


class LeadSignal(Record):
    validity: Validity
    origin: Origin
    raw: Vector = floats(2 * RAW_SAMPLES)
    ecg: Vector = floats(2 * RING_SAMPLES)
    slope: Vector = floats(2 * RING_SAMPLES)
    fast: Vector = floats(2 * RING_TICKS)
    slow: Vector = floats(2 * RING_TICKS)
    fast_power: Vector = floats(256)  # long enough to make the envelopes again behind a spike
    slow_power: Vector = floats(256)
    damage: Vector = floats(2 * RING_HOPS)
    sharpness: Vector = floats(2 * RING_HOPS)
    sharpest: Vector = floats(2 * RING_HOPS)  # where in its hop that kink is, in samples
    spikes: Vector = floats(2 * RING_HOPS)  # pacing spikes, found in any lead or marked; see `spike_between`
    no_spike: Vector = floats(2 * RING_HOPS)  # log odds, where a kink was judged to be none
    spike_share: float  # of this lead's recent kinks


@kernel
def damage_between(signal: LeadSignal, start: float, stop: float) -> float:
    """The worst damage to a lead between two positions."""
    first, last = math.floor(start / HOP_SAMPLES), math.floor(stop / HOP_SAMPLES)
    return highest(span(signal.damage, first, min(last - first + 1, len(signal.damage) // 2)))


@kernel
def spike_between(ring: Vector, start: float, stop: float) -> float:
    """The position of the last one, or -1. The ring has, for each hop, 0 or else one more than the place in it."""
    last = -1.0
    for hop in range(math.floor(start / HOP_SAMPLES), math.floor(stop / HOP_SAMPLES) + 1):
        place = float(span(ring, hop, 1)[0])
        position = hop * HOP_SAMPLES + place - 1
        last = position if place > 0 and start <= position <= stop else last
    return last
