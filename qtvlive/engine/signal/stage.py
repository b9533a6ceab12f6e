"""The signal stage: validity, resampling and envelopes, in fixed hops ("The signal" in docs/methods.md)."""

import math
from collections.abc import Sequence

from qtvlive.engine.jit import hop_kernel
from qtvlive.engine.records import Vector
from qtvlive.engine.signal.envelopes import extend_envelopes
from qtvlive.engine.signal.gaps import FLAT_S, note_damage, store_samples
from qtvlive.engine.signal.no_heart import judge_origin
from qtvlive.engine.signal.resampling import resample, resampling_filter, samples_needed
from qtvlive.engine.signal.sharpness import measure_sharpness
from qtvlive.engine.signal.state import ABSENT, LeadSignal, SampleCount
from qtvlive.engine.timing import RING_HOPS


def start_signals(clock: SampleCount, signals: Sequence[LeadSignal], fs: float, rails_mv: Vector) -> Vector:
    """Returns the filter's taps."""
    clock.fs, taps = fs, resampling_filter(fs)
    clock.needed = samples_needed(clock, taps)
    for signal, rails in zip(signals, rails_mv, strict=True):
        lead = signal.validity
        lead.rail_low, lead.rail_high = rails
        lead.flat_limit, lead.absent_run, lead.previous = int(FLAT_S * fs), int(fs), math.nan
        signal.damage.reshape(2, RING_HOPS)[:, 3:] = ABSENT  # what came before the start
    return taps


@hop_kernel
def take_samples(clock: SampleCount, signals: Sequence[LeadSignal], taps: Vector, block: Vector) -> int:
    """Take samples, shape (n, leads), up to the end of one hop. Returns how many."""
    count = min(len(block), clock.needed - clock.taken)
    for index in range(len(signals)):
        store_samples(signals[index], block[:count, index], clock)
    clock.taken += count
    if clock.taken == clock.needed:
        for signal in signals:
            measure_sharpness(signal, clock)
            resample(signal, clock, taps)
            note_damage(signal, clock)
            extend_envelopes(signal, clock.hop)
            judge_origin(signal, clock.hop, clock.fs)
        clock.hop += 1
        clock.needed = samples_needed(clock, taps)
    return count
