"""The spike stage: it finds pacing spikes and takes them out of the ECG ("Pacing spikes" in docs/methods.md).

A monitor's filter can make a spike as wide as a narrow R wave, or make it ring. So one network judges each kink that
stands out, and another draws the spike. Both are done before the detector gets that far.
"""

from collections.abc import Sequence

from qtvlive.engine.jit import hop_kernel, kernel
from qtvlive.engine.models.contract import Contract
from qtvlive.engine.models.network import Network, evaluate
from qtvlive.engine.records import Record, Vector, floats
from qtvlive.engine.signal.envelopes import extend_envelopes, ticks_ready
from qtvlive.engine.signal.sharpness import USUAL_HOPS
from qtvlive.engine.signal.state import ABSENT, LeadSignal, SampleCount, spike_between
from qtvlive.engine.timing import HOP_SAMPLES, RATE_HZ, RING_HOPS, samples, ticks
from qtvlive.engine.vectors import TINY, clipped_mean, highest, log_ratio, mean, span, store

SLOPES, KINKS = 32, 5  # a slope every 8 ms, as the filter leaves nothing faster; and a kink for each hop
SPIKE_SAMPLES = samples(192)  # a sharp filter rings for this long
SPIKE_LAG_HOPS = 3  # from the start of a spike's hop until all its slopes are known
OVER_USUAL = 2.5  # a kink under this many times the usual one is not worth a network's time
# Log odds. A spike that stays may yet be refused by the detector, but a QRS that is taken out is lost. So the bar is
# high, and falls to even odds once a third of a lead's kinks have been likely spikes, or beside a source's own marker.
SURE_SPIKE, LIKELY_SPIKE, MARKED_SPIKE = 4.0, 2.0, -2.0
SHARE_KINKS, MARKER_REACH_SAMPLES = 8, samples(40)
LARGEST_TICKS = ticks(2000)
SPIKE_INPUTS = (
    *(f"slope.{n}" for n in range(SLOPES)),
    *(f"kink.{n}" for n in range(KINKS)),
    *("usual_kink", "largest_wave", "rate"),
)
SPIKE_CONTRACT = Contract("spike", SPIKE_INPUTS, ("spike",))
SPIKE_SHAPE_CONTRACT = Contract("spike_shape", SPIKE_INPUTS, tuple(f"spike.{n}" for n in range(SPIKE_SAMPLES)))


class Spikes(Record):
    marked: Vector = floats(2 * RING_HOPS)  # by the source
    inputs: Vector = floats(len(SPIKE_INPUTS))


@hop_kernel
def take_markers(spikes: Spikes, clock: SampleCount, markers: Vector) -> None:
    """One for each of the samples that were taken last, over 0 where the source has marked a spike."""
    for i in range(len(markers)):
        if markers[i] > 0:
            position = int((clock.taken - len(markers) + i) * RATE_HZ / clock.fs)
            store(spikes.marked, position // HOP_SAMPLES, 1.0 + position % HOP_SAMPLES)


@hop_kernel
def remove_spikes(
    spikes: Spikes, signals: Sequence[LeadSignal], clock: SampleCount, judge: Network, draughtsman: Network
) -> None:
    hop = clock.hop - SPIKE_LAG_HOPS
    place = float(span(spikes.marked, hop, 1)[0])
    store(spikes.marked, hop - 2, 0.0)
    for signal in signals:
        signal.spike_share += (place > 0) * (1 - signal.spike_share) / 2
        store(signal.no_spike, hop, 0.0)
        if stands_out_sharply(signal, hop):
            place = _remove_spike(spikes, signal, hop, clock.fs, judge, draughtsman) or place
    for signal in signals:
        store(signal.spikes, hop, place)
        store(signal.spikes, clock.hop, 0.0)


@kernel
def _remove_spike(
    spikes: Spikes, signal: LeadSignal, hop: int, fs: float, judge: Network, draughtsman: Network
) -> float:
    """If the hop's kink is one. Returns its entry for the ring."""
    position, scale = show_kink(spikes.inputs, signal, hop, fs)
    marked = spike_between(spikes.marked, position - MARKER_REACH_SAMPLES, position + MARKER_REACH_SAMPLES) >= 0
    bar = MARKED_SPIKE if marked else SURE_SPIKE * max(1 - 3 * signal.spike_share, 0.0)
    log_odds = evaluate(judge, spikes.inputs)[0]
    signal.spike_share += ((log_odds > LIKELY_SPIKE) - signal.spike_share) / SHARE_KINKS
    if log_odds < bar:
        store(signal.no_spike, hop, max(-log_odds, 0.0))
        return 0.0
    shape, first = evaluate(draughtsman, spikes.inputs), position - SPIKE_SAMPLES // 2
    for i in range(SPIKE_SAMPLES):
        store(signal.ecg, first + i, span(signal.ecg, first + i, 1)[0] - scale * shape[i])
    for again in range(hop - 2, hop + SPIKE_LAG_HOPS):
        extend_envelopes(signal, again)
    return 1.0 + position - hop * HOP_SAMPLES


@hop_kernel
def stands_out_sharply(signal: LeadSignal, hop: int) -> bool:
    kinks = span(signal.sharpness, hop - 1, 3)
    if not kinks[0] < kinks[1] >= kinks[2]:
        return False
    return bool(kinks[1] > OVER_USUAL * _usual_kink(signal, hop) and highest(span(signal.damage, hop - 1, 3)) < ABSENT)


@kernel
def _usual_kink(signal: LeadSignal, hop: int) -> float:
    kinks = span(signal.sharpness, hop + SPIKE_LAG_HOPS - USUAL_HOPS, USUAL_HOPS)
    return clipped_mean(kinks, clipped_mean(kinks, mean(kinks)))


@kernel
def show_kink(inputs: Vector, signal: LeadSignal, hop: int, fs: float) -> tuple[int, float]:
    """Returns its position, and the scale of the inputs. That has the kink's sign, so that polarity does not matter."""
    position = hop * HOP_SAMPLES + min(max(round(span(signal.sharpest, hop, 1)[0]), 0), HOP_SAMPLES - 1)
    ecg, travel, bend = span(signal.ecg, position - SLOPES, 2 * SLOPES + 1), 0.0, 0.0
    for n in range(SLOPES):
        inputs[n] = ecg[2 * n + 2] - ecg[2 * n]
        travel += abs(inputs[n])
    for at in range(SLOPES - 3, SLOPES + 4):
        bend = max(bend, abs(2 * ecg[at] - ecg[at - 2] - ecg[at + 2]))
    size = bend + travel / SLOPES + TINY
    scale = size if inputs[SLOPES // 2 - 1] >= inputs[SLOPES // 2] else -size
    for n in range(SLOPES):
        inputs[n] /= scale
    for n in range(KINKS):
        inputs[SLOPES + n] = log_ratio(span(signal.sharpness, hop - KINKS // 2 + n, 1)[0], size)
    largest = highest(span(signal.slow, ticks_ready(hop + SPIKE_LAG_HOPS) - LARGEST_TICKS, LARGEST_TICKS))
    rest = inputs[SLOPES + KINKS :]
    rest[0], rest[1] = log_ratio(_usual_kink(signal, hop), size), log_ratio(largest, 10 * size)
    rest[2] = min(fs / RATE_HZ, 1.0)
    return position, scale
