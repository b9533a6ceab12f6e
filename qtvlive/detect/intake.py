"""From input samples to the engine's own: validity, then one linear-phase filter that also resamples.

The filter is the same curve in time at every input rate, so every rate gives the same measurements. It passes the
ECG up to 30 Hz and stops mains hum. Nothing here removes the baseline, since that would bend the T wave.
"""

import math

import numpy as np

from qtvlive.detect.state import Lead, Record
from qtvlive.detect.timing import HOP_SAMPLES, RATE_HZ, hops
from qtvlive.detect.vectors import ZERO, Vector, dot, highest, mean, span, store
from qtvlive.jit import kernel

CUTOFF_HZ = 38.0
REACH_S = 0.08  # on each side; this is also the filter's delay
KAISER_BETA = 5.0
PHASES_PER_S = 32_000

BRIDGED, ABSENT = 1.0, 2.0  # a hop's damage: a few samples were missing, or the lead was away
LONGEST_BRIDGE_S = 0.2
LARGEST_MV = 1e12
SPIKE_RATIO, USUAL_HOPS = 4.0, hops(1000)
# An amplifier always has noise, so a constant is no signal. A coarse or synthetic signal, though, rests between beats.
FLAT_S, HABITUAL_FLAT_S, REST_S = 0.3, 2.0, 0.1
HABIT_HOPS = hops(10_000)


def resampling_filter(fs: float) -> Vector:
    """A row of taps for each place that an output can have between two input samples."""
    reach, phases = math.ceil(REACH_S * fs), math.ceil(PHASES_PER_S / fs)
    time_s = (np.arange(1 - reach, reach + 1) - np.linspace(0, 1, phases + 1)[:, None]) / fs
    inside = np.clip(1 - (time_s / REACH_S) ** 2, 0, None)
    taps = np.sinc(2 * CUTOFF_HZ * time_s) * (np.i0(KAISER_BETA * np.sqrt(inside)) - 1)
    return np.ascontiguousarray(taps / taps.sum(axis=1, keepdims=True), np.float32)


@kernel
def samples_needed(fs: float, hop: int, taps: Vector) -> int:
    """How many input samples it takes to complete a hop."""
    return int(((hop + 1) * HOP_SAMPLES - 1) * fs / RATE_HZ) + int(taps.shape[1]) // 2 + 1


@kernel
def take_samples(lead: Lead, values: Vector, clock: Record) -> None:
    """Store input samples. A missing one repeats the last, and after a long absence the lead resumes without a step."""
    flat, absent, previous, held = lead.flat_run, lead.absent_run, lead.previous, lead.held
    first, longest_bridge = clock.taken, LONGEST_BRIDGE_S * clock.fs
    for i in range(len(values)):
        value = values[i]
        valid = abs(value) < LARGEST_MV
        if valid:
            flat = flat + 1 if value == previous or not lead.rail_low < value < lead.rail_high else 0
            previous = value
        if valid and flat <= lead.flat_limit:
            if absent > longest_bridge:
                lead.offset = value - held
            absent, held = 0, value - lead.offset
        else:
            absent += 1 + (lead.flat_limit if valid and absent == 0 else 0)
            lead.missing += 1
        store(lead.raw, first + i, held)
    lead.flat_run, lead.absent_run, lead.previous, lead.held = flat, absent, previous, held


@kernel
def finish_hop(lead: Lead, clock: Record, taps: Vector) -> None:
    _measure_sharpness(lead, clock)
    _resample(lead, clock, taps)
    _note_damage(lead, clock)


@kernel
def damage_between(lead: Lead, start: float, stop: float) -> float:
    """The worst damage to a lead between two positions."""
    first, last = math.floor(start / HOP_SAMPLES), math.floor(stop / HOP_SAMPLES)
    return highest(span(lead.damage, first, min(last - first + 1, len(lead.damage) // 2)))


@kernel
def _resample(lead: Lead, clock: Record, taps: Vector) -> None:
    phases, length, first = taps.shape[0] - 1, taps.shape[1], clock.hop * HOP_SAMPLES
    for index in range(first, first + HOP_SAMPLES):
        place = index * clock.fs / RATE_HZ
        whole = int(place)
        row = taps[int((place - whole) * phases + 0.5)]
        store(lead.ecg, index, dot(row, span(lead.raw, whole + 1 - length // 2, length)))


@kernel
def _measure_sharpness(lead: Lead, clock: Record) -> None:
    """The largest kink in the unfiltered input. Pacing spikes and mains hum show here, and nowhere after the filter.

    The input is ahead of the output, so this is the next hop's, and a spike can still be taken out.
    """
    per_sample = clock.fs / RATE_HZ
    step, first = max(1, int(per_sample)), int((clock.hop + 1) * HOP_SAMPLES * per_sample)
    count = min(int((clock.hop + 2) * HOP_SAMPLES * per_sample), clock.taken - step) - first
    before, middle = span(lead.raw, first - step, count), span(lead.raw, first, count)
    after, top, place = span(lead.raw, first + step, count), ZERO, 0
    for i in range(count):
        kink = abs(before[i] + after[i] - middle[i] - middle[i])
        if kink > top:
            top, place = kink, i
    store(lead.sharpness, clock.hop + 1, float(top))
    if clock.fs >= RATE_HZ:  # at a lower rate, a QRS can be as brief
        _remove_spike(lead, clock.hop, first + place, step)


@kernel
def _remove_spike(lead: Lead, hop: int, place: int, step: int) -> None:
    """Bridge what rises and falls within 16 ms, far faster than the signal on either side. No heart does that."""
    around, half = span(lead.raw, place - 3 * step, 6 * step + 1), 2 * step
    left, right = around[step], around[5 * step]
    beside = abs(left - around[0]) + abs(right - around[6 * step]) + abs(left - right) / 2
    usual = mean(span(lead.sharpness, hop - USUAL_HOPS, USUAL_HOPS))  # so that noise and hum are left as they are
    if abs(around[3 * step] - (left + right) / 2) > max(SPIKE_RATIO * beside, 2 * usual):
        for i in range(1, 2 * half):
            store(lead.raw, place - half + i, left + (right - left) * i / (2 * half))


@kernel
def _note_damage(lead: Lead, clock: Record) -> None:
    """The input is a filter's reach ahead of the output, so its damage falls on the next hops."""
    away = lead.absent_run > LONGEST_BRIDGE_S * clock.fs
    damage = ABSENT if away else BRIDGED if lead.missing else 0.0
    if away and span(lead.damage, clock.hop, 1)[0] < ABSENT:
        for back in range(int(lead.absent_run / clock.fs * RATE_HZ / HOP_SAMPLES) + 1):
            store(lead.damage, clock.hop - min(back, 40), ABSENT)
    store(lead.damage, clock.hop + 1, max(damage, span(lead.damage, clock.hop + 1, 1)[0]))
    store(lead.damage, clock.hop + 2, min(damage, BRIDGED))
    lead.missing = 0
    if lead.flat_run < lead.flat_run_before > REST_S * clock.fs:
        lead.flat_habit_hops = HABIT_HOPS
    if lead.absent_run == 0:
        lead.flat_habit_hops = max(0, lead.flat_habit_hops - 1)
        lead.flat_limit = int((HABITUAL_FLAT_S if lead.flat_habit_hops else FLAT_S) * clock.fs)
    lead.flat_run_before = lead.flat_run
