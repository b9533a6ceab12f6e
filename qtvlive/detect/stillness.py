"""What a lead shows while no beats are found: nothing that could be a QRS, or something that is being missed."""

from qtvlive.detect.bands import ticks_ready
from qtvlive.detect.intake import ABSENT, damage_between
from qtvlive.detect.quality import LEARNING_TICKS, envelope_peak, guess_levels
from qtvlive.detect.state import Lead, Leads
from qtvlive.detect.timing import HOP_SAMPLES, HOP_TICKS, hops
from qtvlive.detect.vectors import highest, lowest, mean, span
from qtvlive.jit import kernel

QUIET_HOPS, QUIET_LAG_HOPS = hops(1024), hops(704)  # it ends before a beat not yet judged, and that beat's P wave
LEARNING_HOPS, ENVELOPE_LAG_HOPS = LEARNING_TICKS // HOP_TICKS, 2
# A P wave stays under the first share of the QRS, or under the second and that height.
ALWAYS_SMALL, SMALL_SHARE, SMALL_MV = 0.15, 0.35, 0.25
FLAT_MV, DEAD_MV, HUM_MV = 0.12, 0.05, 0.15  # where no QRS is known to compare with
WANDER_RATIO, SPIKE_RATIO, HUM_RATIO = 3.0, 5.0, 6.0
QRS_BEND, QRS_CONTRAST, QRS_KINK = 1.3, 6.0, 1.0
DISTRUST = 0.85  # per hop


@kernel
def _stir(lead: Lead, end_hop: int, count: int) -> float:
    """The largest wave in some hops. Wander, which has slope but no bend, and pacing spikes are left out."""
    first = end_hop - count
    kinks, top = span(lead.sharpness, first - 1, count + 2), 0.0
    spike = SPIKE_RATIO * mean(kinks)
    for hop in range(count):
        if highest(kinks[hop : hop + 3]) <= spike:
            slow, fast = (
                span(lead.slow, (first + hop) * HOP_TICKS, HOP_TICKS),
                span(lead.fast, (first + hop) * HOP_TICKS, HOP_TICKS),
            )
            top = max(top, min(highest(slow), WANDER_RATIO * highest(fast)))
    return top


@kernel
def _is_small(lead: Lead, stir: float) -> bool:
    return bool(stir < max(ALWAYS_SMALL * lead.known_slow, min(SMALL_SHARE * lead.known_slow, SMALL_MV)))


@kernel
def _is_sharp(lead: Lead, fast: float, slow: float) -> bool:
    return bool(fast > max(QRS_BEND * slow, QRS_CONTRAST * lead.fast_noise))


@kernel
def could_be_p_wave(leads: Leads, tick: int) -> bool:
    """Small and blunt in every lead that knows its QRS."""
    known = False
    for lead in leads:
        if lead.weight > 0 and lead.known_slow > 0:
            slow, fast, known = envelope_peak(lead.slow, tick), envelope_peak(lead.fast, tick), True
            if not _is_small(lead, min(slow, WANDER_RATIO * fast)) or _is_sharp(lead, fast, slow):
                return False
    return known


@kernel
def is_dead(lead: Lead, hops_done: int) -> bool:
    """It has shown nothing for seconds. Beside a lead that shows something, it has no say."""
    stir = _stir(lead, hops_done - ENVELOPE_LAG_HOPS, LEARNING_HOPS)
    return bool(stir < (ALWAYS_SMALL * lead.known_slow if lead.known_slow > 0 else DEAD_MV))


@kernel
def is_quiet(lead: Lead, hops_done: int, knows_beats: bool) -> bool:
    """Whether a lead is so still that a QRS could not hide in it.

    Mains hum with no ECG in it is a loose electrode, and a lead that never showed the beats says nothing now.
    """
    end = hops_done - QUIET_LAG_HOPS
    if damage_between(lead, 1.0 * (end - QUIET_HOPS) * HOP_SAMPLES, 1.0 * hops_done * HOP_SAMPLES) == ABSENT:
        return False
    stir, kinks = _stir(lead, end, QUIET_HOPS), span(lead.sharpness, end - QUIET_HOPS, QUIET_HOPS)
    hums = lowest(kinks) > max(HUM_RATIO * stir, 2 * lead.known_sharpness + HUM_MV)
    return bool(not hums and (_is_small(lead, stir) if knows_beats else stir < FLAT_MV))


@kernel
def recover_levels(lead: Lead, hops_done: int) -> None:
    """After seconds without a beat. A quiet lead waits for the QRS it knew; a busy one may hold a new, smaller one.

    So may a quiet one, if its tiny waves are too sharp for P waves and too smooth for pacing spikes.
    """
    steadiness, end = lead.steadiness, hops_done - ENVELOPE_LAG_HOPS
    guess_levels(lead, ticks_ready(hops_done))
    lead.steadiness = steadiness
    sharp = _is_sharp(lead, lead.fast_level, lead.slow_level)
    like_qrs = (
        sharp and highest(span(lead.sharpness, end - LEARNING_HOPS, LEARNING_HOPS + 2)) < QRS_KINK * lead.fast_level
    )
    waits = _is_small(lead, _stir(lead, end, LEARNING_HOPS)) and not like_qrs
    if waits or lead.slow_level > lead.known_slow > 0:
        lead.fast_level, lead.slow_level = lead.known_fast, lead.known_slow


@kernel
def distrust_dead_leads(leads: Leads, hops_done: int) -> None:
    """A lead that has gone flat looks very clean, and would outvote the beats in another."""
    alive = False
    for lead in leads:
        alive = alive or (lead.weight > 0 and not is_dead(lead, hops_done))
    for lead in leads:
        if alive and is_dead(lead, hops_done):
            lead.steadiness *= DISTRUST
