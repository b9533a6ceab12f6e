"""How far each lead can be trusted at this moment: its QRS level against the background between beats."""

import math

from qtvlive.detect.intake import ABSENT, damage_between
from qtvlive.detect.state import Lead, Leads
from qtvlive.detect.timing import HOP_TICKS, TICK_SAMPLES, samples, ticks
from qtvlive.detect.vectors import TINY, Vector, clip, clipped_mean, highest, mean, span
from qtvlive.jit import kernel

BACKGROUND_TICKS = ticks(1536)
LEARNING_TICKS = ticks(2400)
GUARD_SAMPLES = samples(100)
CLEAR_ENOUGH = 12.0  # more clarity than this earns no more weight
LEVEL_STEP, STEADINESS_STEP, KNOWN_STEP = 0.15, 0.25, 0.1
CLEARLY_ALIKE, SOMEWHAT_ALIKE = 0.9, 0.7
BURST_SHARE = 0.3
FIRST_STEADINESS = 0.8


@kernel
def measure_background(lead: Lead, ready_ticks: int) -> None:
    fast = span(lead.fast, ready_ticks - BACKGROUND_TICKS, BACKGROUND_TICKS)
    slow = span(lead.slow, ready_ticks - BACKGROUND_TICKS, BACKGROUND_TICKS)
    fast_mean, slow_mean = mean(fast), mean(slow)
    lead.fast_noise, lead.slow_noise = background(fast, fast_mean), background(slow, slow_mean)
    # A short violent burst is shaved off like a beat, so the plain means count too.
    noise = max(lead.fast_noise * lead.slow_noise, BURST_SHARE**2 * fast_mean * slow_mean)
    lead.clarity = math.sqrt(lead.fast_level * lead.slow_level / (noise + TINY * TINY))


@kernel
def background(envelope: Vector, its_mean: float) -> float:
    """A mean from which the beats have been shaved."""
    return clipped_mean(envelope, clipped_mean(envelope, its_mean))


@kernel
def guess_levels(lead: Lead, ready_ticks: int) -> None:
    """Until beats are known, the largest recent wave stands for the QRS."""
    lead.fast_level = highest(span(lead.fast, ready_ticks - LEARNING_TICKS, LEARNING_TICKS))
    lead.slow_level = highest(span(lead.slow, ready_ticks - LEARNING_TICKS, LEARNING_TICKS))
    lead.last_fast = lead.fast_level
    lead.steadiness = FIRST_STEADINESS


@kernel
def weigh_leads(leads: Leads, tick: int) -> bool:
    """Share out a weight of 1 among the leads that have signal at a tick. False if none has."""
    total, position = 0.0, float(tick * TICK_SAMPLES)
    for lead in leads:
        present = damage_between(lead, position - GUARD_SAMPLES, position + GUARD_SAMPLES) < ABSENT
        trust = clip(lead.clarity, 0.01, CLEAR_ENOUGH) * max(lead.steadiness, 0.2) ** 2
        lead.weight = trust * trust if present and lead.fast_level > 0 else 0.0
        total += lead.weight
    for lead in leads:
        lead.weight /= total + TINY
    return total > 0


@kernel
def best_lead(leads: Leads) -> int:
    best = 0
    for index in range(len(leads)):
        if leads[index].weight > leads[best].weight:
            best = index
    return best


@kernel
def envelope_peak(envelope: Vector, tick: int) -> float:
    return highest(span(envelope, tick - 2, 5))


@kernel
def learn_levels(lead: Lead, tick: int) -> None:
    """Follow a beat by a bounded step, so that no spike can harm the levels."""
    lead.last_fast = envelope_peak(lead.fast, tick)
    step = LEVEL_STEP * (1.0 if lead.like_shape > SOMEWHAT_ALIKE else 0.3)
    lead.fast_level *= 1 + step * min(lead.last_fast / lead.fast_level - 1, 1.0)
    lead.slow_level *= 1 + step * min(envelope_peak(lead.slow, tick) / (lead.slow_level + TINY) - 1, 1.0)
    lead.steadiness += STEADINESS_STEP * (max(lead.like_shape, lead.like_dominant, 0.0) - lead.steadiness)
    if lead.like_dominant > CLEARLY_ALIKE:
        step = KNOWN_STEP if lead.known_slow > 0 else 1.0
        lead.known_fast += step * (lead.last_fast - lead.known_fast)
        lead.known_slow += step * (envelope_peak(lead.slow, tick) - lead.known_slow)
        lead.known_sharpness += step * (span(lead.sharpness, tick // HOP_TICKS, 1)[0] - lead.known_sharpness)
