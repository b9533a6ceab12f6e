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
LEVEL_STEP, STEADINESS_STEP, KNOWN_STEP = 0.15, 0.25, 0.1
CLEARLY_ALIKE, SOMEWHAT_ALIKE = 0.9, 0.7
BURST_SHARE = 0.3
FIRST_STEADINESS = 0.8
QUIET_TICKS, QUIET_LAG_TICKS = ticks(1024), ticks(576)  # it ends before a beat not yet judged, and its P wave
QUIET_SHARE, QUIET_MV, HUM_MV = 0.35, 0.16, 0.15  # a P wave stays under these
UNCALIBRATED = 20.0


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
def recover_levels(lead: Lead, ready_ticks: int) -> None:
    """After seconds without a beat. A quiet lead waits for the QRS it knew; a busy one may hold a new, smaller one."""
    steadiness = lead.steadiness
    guess_levels(lead, ready_ticks)
    lead.steadiness = steadiness
    if lead.known_slow > 0 and (lead.slow_level > lead.known_slow or _is_small(lead, lead.slow_level)):
        lead.fast_level, lead.slow_level = lead.known_fast, lead.known_slow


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


@kernel
def is_quiet(lead: Lead, hops_done: int, knows_beats: bool) -> bool:
    """Whether a lead is so still that a QRS could not hide in it. Mains hum with no ECG in it is a loose electrode,
    and a lead that never showed the beats says nothing by not showing them now.
    """
    stir = highest(span(lead.slow, ticks_ready(hops_done) - QUIET_LAG_TICKS - QUIET_TICKS, QUIET_TICKS))
    hum = mean(span(lead.sharpness, hops_done - (QUIET_LAG_TICKS + QUIET_TICKS) // HOP_TICKS, QUIET_TICKS // HOP_TICKS))
    now = float(hops_done * HOP_SAMPLES)
    if damage_between(lead, now - (QUIET_LAG_TICKS + QUIET_TICKS) * TICK_SAMPLES, now) == ABSENT:
        return False
    if not knows_beats:
        return bool(stir < QUIET_MV / 2 and hum < HUM_MV)
    return bool(_is_small(lead, stir) and hum < 2 * lead.known_sharpness + HUM_MV)


@kernel
def _is_small(lead: Lead, stir: float) -> bool:
    return bool(stir < QUIET_SHARE * lead.known_slow and (stir < QUIET_MV or lead.known_slow > UNCALIBRATED))
