"""Kinks in the unfiltered input, which show pacing spikes and mains hum better than anything after the filter."""

from qtvlive.engine.jit import hop_kernel
from qtvlive.engine.signal.state import LeadSignal, SampleCount
from qtvlive.engine.timing import HOP_SAMPLES, RATE_HZ, hops
from qtvlive.engine.vectors import ZERO, highest, mean, span, store

SPIKE_OVER_FLANKS = 4.0  # the tip of a QRS is about as steep as its flanks
USUAL_HOPS = hops(1000)
HURRIED_HOPS, LIKE_KINK = hops(192), 0.7


@hop_kernel
def measure_sharpness(signal: LeadSignal, clock: SampleCount) -> None:
    """The largest kink in the input. That is a hop ahead of the output, so a needle can still be taken out."""
    per_sample = clock.fs / RATE_HZ
    step, first = max(1, int(per_sample)), int((clock.hop + 1) * HOP_SAMPLES * per_sample)
    count = min(int((clock.hop + 2) * HOP_SAMPLES * per_sample), clock.taken - step) - first
    before, middle = span(signal.raw, first - step, count), span(signal.raw, first, count)
    after, top, place = span(signal.raw, first + step, count), ZERO, 0
    for i in range(count):
        kink = abs(before[i] + after[i] - middle[i] - middle[i])
        top, place = max(top, kink), place + (kink > top) * (i - place)  # a branch here would be unpredictable
    scale = min(per_sample, 1.0) ** 2  # a longer step finds more kink in any wave
    store(signal.sharpness, clock.hop + 1, float(top) * scale)
    store(signal.sharpest, clock.hop + 1, (first + place) / per_sample - (clock.hop + 1) * HOP_SAMPLES)
    # At a lower rate a QRS can be as brief. So can one at a wrong rate, which comes too often for pacing.
    earlier = span(signal.sharpness, clock.hop + 1 - 2 * HURRIED_HOPS, HURRIED_HOPS + 2)
    if clock.fs >= RATE_HZ and min(highest(earlier[:2]), highest(earlier[HURRIED_HOPS:])) < LIKE_KINK * top:
        _remove_needle(signal, clock.hop, first + place, step)


@hop_kernel
def _remove_needle(signal: LeadSignal, hop: int, place: int, step: int) -> None:
    """Bridge what rises and falls within 16 ms, far faster than the signal on either side. No heart does that."""
    around, half = span(signal.raw, place - 3 * step, 6 * step + 1), 2 * step
    left, right = around[step], around[5 * step]
    beside = abs(left - around[0]) + abs(right - around[6 * step]) + abs(left - right) / 2
    usual = mean(span(signal.sharpness, hop - USUAL_HOPS, USUAL_HOPS))  # so that noise and hum are left as they are
    if abs(around[3 * step] - (left + right) / 2) > max(SPIKE_OVER_FLANKS * beside, 2 * usual):
        for i in range(1, 2 * half):
            store(signal.raw, place - half + i, left + (right - left) * i / (2 * half))
