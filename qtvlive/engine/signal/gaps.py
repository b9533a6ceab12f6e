"""Which input samples are signal, and the damage that the others leave on the hops."""

import math

from qtvlive.engine.jit import hop_kernel, kernel
from qtvlive.engine.records import Vector
from qtvlive.engine.signal.state import ABSENT, BRIDGED, LeadSignal, SampleCount, Validity
from qtvlive.engine.timing import HOP_S, HOP_SAMPLES, RATE_HZ, hops
from qtvlive.engine.vectors import span, store

LONGEST_BRIDGE_S = 0.2  # about a refractory period, so a hole can hide one beat at most
MENDED_S = 0.02  # a straight line across a shorter hole keeps most of a QRS, so such a hole counts for less
SETTLING_S = 0.02  # a device's first samples are often garbled
WILD_OFFSET = 2e4  # times the value: single precision would then lose the microvolts
LARGEST_MV = 1e12  # its square still fits single precision
# An amplifier always has noise, so a constant is no signal. A coarse or synthetic signal, though, rests between beats.
FLAT_S, HABITUAL_FLAT_S, REST_S = 0.3, 2.0, 0.1
HABIT_HOPS = hops(10_000)
MOST_HOPS_BACK = 40  # covers the longest flat stretch that passed for signal


@hop_kernel
def store_samples(signal: LeadSignal, values: Vector, clock: SampleCount) -> None:
    """A straight line bridges a hole. During a long absence the last value is held, and it ends without a step."""
    lead = signal.validity
    if _store_if_plain(signal, values, clock.taken):
        return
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
                lead.settling, absent = math.ceil(SETTLING_S * clock.fs), 0
            if abs(value - lead.offset) > WILD_OFFSET * (abs(value) + 1):
                lead.offset, held = value, 0.0
            if lead.settling:
                lead.offset, lead.settling = value - held, lead.settling - 1
            for back in range(1, absent + 1):
                store(signal.raw, first + i - back, held + (value - lead.offset - held) * (1 - back / (absent + 1)))
            absent, held = 0, value - lead.offset
        else:
            absent += 1 + (lead.flat_limit if valid and absent == 0 else 0)
            lead.missing += min(absent / (MENDED_S * clock.fs), 1.0)
        store(signal.raw, first + i, held)
    lead.flat_run, lead.absent_run, lead.previous, lead.held = flat, absent, previous, held


@hop_kernel
def _store_if_plain(signal: LeadSignal, values: Vector, first: int) -> bool:
    """The same in a third of the time, where every sample is signal and so was the one before. False otherwise."""
    lead = signal.validity
    low, high, offset = max(lead.rail_low, -LARGEST_MV), min(lead.rail_high, LARGEST_MV), lead.offset
    if lead.absent_run or lead.settling or lead.flat_run + len(values) > lead.flat_limit or abs(offset) > WILD_OFFSET:
        return False
    flat, previous = lead.flat_run, lead.previous
    for i in range(len(values)):
        if not low < values[i] < high:
            return False
        flat, previous = (flat + 1) * (values[i] == previous), values[i]
        store(signal.raw, first + i, previous - offset)
    lead.flat_run, lead.previous, lead.held = flat, previous, previous - offset
    return True


@hop_kernel
def note_damage(signal: LeadSignal, clock: SampleCount) -> None:
    """The input is a filter's reach ahead of the output, so its damage falls on the next hops."""
    lead = signal.validity
    off = lead.absent_run > LONGEST_BRIDGE_S * clock.fs
    damage = ABSENT if off else min(lead.missing / (HOP_S * clock.fs), BRIDGED)
    if off and span(signal.damage, clock.hop, 1)[0] < ABSENT:
        for back in range(int(lead.absent_run / clock.fs * RATE_HZ / HOP_SAMPLES) + 1):
            store(signal.damage, clock.hop - min(back, MOST_HOPS_BACK), ABSENT)
    store(signal.damage, clock.hop + 1, max(damage, span(signal.damage, clock.hop + 1, 1)[0]))
    store(signal.damage, clock.hop + 2, min(damage, BRIDGED))
    lead.missing = 0.0
    _follow_resting_habit(lead, clock.fs)


@kernel
def _follow_resting_habit(lead: Validity, fs: float) -> None:
    if lead.flat_run < lead.flat_run_before > REST_S * fs:
        lead.flat_habit_hops = HABIT_HOPS
    if lead.absent_run == 0:
        lead.flat_habit_hops = max(0, lead.flat_habit_hops - 1)
        lead.flat_limit = int((HABITUAL_FLAT_S if lead.flat_habit_hops else FLAT_S) * fs)
    lead.flat_run_before = lead.flat_run
