"""How far each lead can be trusted at this moment: its QRS level against the background between beats."""

import math

from qtvlive.detect.bands import ticks_ready
from qtvlive.detect.intake import ABSENT, damage_between
from qtvlive.detect.state import Lead, Leads
from qtvlive.detect.timing import HOP_SAMPLES, HOP_TICKS, TICK_SAMPLES, samples, ticks
from qtvlive.detect.vectors import TINY, Vector, clip, clipped_mean, highest, mean, span
from qtvlive.jit import kernel

BACKGROUND_TICKS = ticks(1536)
LEARNING_TICKS = ticks(2400)
GUARD_SAMPLES = samples(100)
CLEAR_ENOUGH = 12.0  # more clarity than this earns no more weight
LEVEL_STEP, STEADINESS_STEP, SHARPNESS_STEP = 0.15, 0.25, 0.05
FIRST_STEADINESS = 0.8
QUIET_TICKS = ticks(2048)
QUIET_SHARE, QUIET_MV, HUM_MV = 0.12, 0.04, 0.15


@kernel
def measure_background(lead: Lead, ready_ticks: int) -> None:
    lead.fast_noise = _background(span(lead.fast, ready_ticks - BACKGROUND_TICKS, BACKGROUND_TICKS))
    lead.slow_noise = _background(span(lead.slow, ready_ticks - BACKGROUND_TICKS, BACKGROUND_TICKS))
    lead.clarity = math.sqrt(lead.fast_level * lead.slow_level / (lead.fast_noise * lead.slow_noise + TINY * TINY))


@kernel
def _background(envelope: Vector) -> float:
    """A mean from which the beats have been shaved."""
    return clipped_mean(envelope, clipped_mean(envelope, mean(envelope)))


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
        trust = clip(lead.clarity, 0.01, CLEAR_ENOUGH) * max(lead.steadiness, 0.2)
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
    lead.fast_level *= 1 + LEVEL_STEP * min(lead.last_fast / lead.fast_level - 1, 1.0)
    lead.slow_level *= 1 + LEVEL_STEP * min(envelope_peak(lead.slow, tick) / (lead.slow_level + TINY) - 1, 1.0)
    lead.steadiness += STEADINESS_STEP * (max(lead.like_shape, lead.like_dominant, 0.0) - lead.steadiness)
    lead.usual_sharpness += SHARPNESS_STEP * (span(lead.sharpness, tick // HOP_TICKS, 1)[0] - lead.usual_sharpness)


@kernel
def is_quiet(lead: Lead, hops_done: int, knows_beats: bool) -> bool:
    """Whether a lead is so still that a QRS could not hide in it. Mains hum with no ECG in it is a loose electrode."""
    recent = span(lead.slow, ticks_ready(hops_done) - QUIET_TICKS, QUIET_TICKS)
    hum = mean(span(lead.sharpness, hops_done - QUIET_TICKS // HOP_TICKS, QUIET_TICKS // HOP_TICKS))
    if damage_between(lead, hops_done * HOP_SAMPLES - QUIET_TICKS * TICK_SAMPLES, hops_done * HOP_SAMPLES) == ABSENT:
        return False
    if not knows_beats:
        return bool(mean(recent) < QUIET_MV and hum < HUM_MV)
    return bool(mean(recent) < QUIET_SHARE * lead.slow_level and hum < 2 * lead.usual_sharpness + HUM_MV)
