"""The fiducials from which every beat is timed. They hold, so that they put no step into the QT series.

When a beat is blended in, the average's T wave moves by a known share of that beat's shift, and the fiducials move
with it. The delineator only draws them slowly toward its own marks on the same waves. If it loses nearly all faith in
those waves, they move at once, and the move is reported.
"""

import math
from collections.abc import Sequence

from qtvlive.engine import codes
from qtvlive.engine.jit import kernel
from qtvlive.engine.models.network import Network
from qtvlive.engine.records import Vector
from qtvlive.engine.repolarisation.delineate import (
    LOWER,
    SAME_WAVE_SAMPLES,
    UNSURE_SAMPLES,
    UPPER,
    count_leads,
    delineate,
    global_qt,
    likeliest,
    mark_near,
    quantile_of,
    support,
)
from qtvlive.engine.repolarisation.delineator_features import ONSET, POINTS, QRS_END, T_END, T_SPAN, VIEW_SAMPLES
from qtvlive.engine.repolarisation.span import AVERAGE_CENTRE, LATEST_T_END
from qtvlive.engine.repolarisation.state import AUTOMATIC, LOCKED, Delineation, Fiducials, LeadQt, Qt
from qtvlive.engine.timing import RATE_HZ, SAMPLE_MS, samples
from qtvlive.engine.vectors import blend, clip, copy, vertex

SETTLED_BEATS = 16  # until then the average is noisy, and each delineation replaces the last
SOON_BEATS, LATER_BEATS = 32, 128  # to the next delineation: one average's memory if in doubt, and else four
MOST_DRIFT = samples(20)  # or as soon as the T wave has shifted by this much
ANSWER_SCATTER = 6 / SAMPLE_MS  # of its marks on one steady heart
BELIEF_SHARE = 0.25  # of each answer, so a move takes several in a row
LEAST_SUPPORT, AMPLE_SUPPORT = 0.12, 0.9  # for the held wave: under the first it is left, and over the second sure
EARLY_SUPPORT = 0.4  # in the first minutes, or a guess on a noisy average would hold for hours
SAME_ONSET_SAMPLES = samples(24)
CREEP_SHARE, MOST_CREEP = 1 / 24, 0.25 / SAMPLE_MS  # per beat: far under the true variation of QT
NEAR_ENOUGH = 2 / SAMPLE_MS  # to follow the delineator more closely would add its scatter to the variance of QT
UNSURE_PACE = 0.2  # of the creep: a vague answer wanders, and must not take QT along
LEAST_MOVE = samples(16)  # a smaller step is within the readers' own scatter
SHORT_HANDED_BEATS = 1000
# Tuned: on unseen patients the delineator's upper bound is too tight for a long QTc, and too wide for a short one.
CALIBRATED_QTC_MS, WIDENING_MS, LEAST_WIDENING, MOST_WIDENING = 400.0, 80.0, 0.8, 1.35
WIDEST_QRS_HALF, SHORTEST_JT, SHORTEST_LIMB = samples(200), samples(100), samples(16)  # these keep indices in bounds
FURTHEST_OWN = samples(80)  # a lead's own mark that lies further from the common one is on another wave


@kernel
def follow_fiducials(qt: Qt, leads: Sequence[LeadQt], network: Network, shift: float) -> None:
    """After a beat has been averaged, which shifted the T wave by so many samples."""
    delineation = qt.delineation
    delineation.drift += shift
    _shift_t_wave(qt.fiducials, shift)
    _shift_t_wave(qt.goal, shift)
    if (
        qt.averaged >= delineation.due or (qt.delineated and abs(delineation.drift) > MOST_DRIFT)
    ) and _has_enough_leads(qt, leads):
        delineate(qt, leads, network)
        young = not qt.delineated or qt.averaged <= SETTLED_BEATS
        _believe(delineation, 1.0 if young else BELIEF_SHARE)
        _reconsider(qt, leads[qt.lead], young)
        _mark_leads(qt, leads, 1.0 if young else BELIEF_SHARE)
        agrees = support(delineation.answer[T_END], qt.fiducials.t_end - qt.correction, SAME_WAVE_SAMPLES)
        wait = LATER_BEATS if agrees > AMPLE_SUPPORT else SOON_BEATS
        delineation.due = qt.averaged + min(wait, (qt.averaged + 1) // 2 if young else qt.averaged)
    elif qt.delineated:
        pace = UNSURE_PACE if qt.later + qt.earlier > UNSURE_SAMPLES else 1.0
        _approach(qt.fiducials, qt.goal, pace * CREEP_SHARE, pace * MOST_CREEP)


@kernel
def _has_enough_leads(qt: Qt, leads: Sequence[LeadQt]) -> bool:
    """Fewer leads find another T end, so while one is off the fiducials are only tracked, until they may wander."""
    delineation, count = qt.delineation, count_leads(qt, leads)
    delineation.short_handed = delineation.short_handed + 1 if count < delineation.most_leads else 0
    if not 0 < delineation.short_handed < SHORT_HANDED_BEATS or qt.averaged <= SETTLED_BEATS or not qt.delineated:
        delineation.most_leads = count
    return count >= max(delineation.most_leads, 1)


@kernel
def _believe(delineation: Delineation, share: float) -> None:
    t_end, whole = delineation.belief[T_END], round(delineation.drift)
    delineation.drift -= whole
    for turn in range(VIEW_SAMPLES):
        i = VIEW_SAMPLES - 1 - turn if whole > 0 else turn
        t_end[i] = t_end[i - whole] if 0 <= i - whole < VIEW_SAMPLES else 0.0
    for point in range(len(POINTS)):
        if share < 1:
            blend(delineation.belief[point], delineation.answer[point], share)
        else:
            copy(delineation.answer[point], delineation.belief[point])


@kernel
def _reconsider(qt: Qt, lead: LeadQt, young: bool) -> None:
    held, goal, belief = qt.fiducials, qt.goal, qt.delineation.belief
    before, followed = held.t_end - held.onset if qt.delineated else qt.last_qt, held.t_end - qt.correction
    new_onset = young or support(belief[ONSET], held.onset, SAME_ONSET_SAMPLES) < LEAST_SUPPORT
    least = EARLY_SUPPORT if qt.averaged <= LATER_BEATS else LEAST_SUPPORT
    new_t_end = young or support(belief[T_END], followed, SAME_WAVE_SAMPLES) < least
    goal.onset = mark_near(belief[ONSET], likeliest(belief[ONSET]) if new_onset else held.onset)
    goal.qrs_end = mark_near(belief[QRS_END], likeliest(belief[QRS_END]))
    found = mark_near(belief[T_END], likeliest(belief[T_END]) if new_t_end else followed)
    if support(qt.delineation.answer[T_END], found, SAME_WAVE_SAMPLES) > 0.5:  # the belief must not lag a true change
        newest = mark_near(qt.delineation.answer[T_END], found)
        found = clip(found, newest - ANSWER_SCATTER, newest + ANSWER_SCATTER)
    if new_t_end and qt.placed_by != AUTOMATIC:
        t_end = held.t_end if qt.delineated else goal.onset + before
        changed = not qt.delineated or abs(found - followed) > SAME_WAVE_SAMPLES
        if qt.placed_by == LOCKED or not changed:
            qt.correction, qt.disputed = t_end - found, changed or qt.disputed
        else:
            qt.placed_by, qt.correction = AUTOMATIC, 0.0
    goal.t_end, goal.t_peak = found + qt.correction, lead.own.t_peak if lead.counts else held.t_peak
    _complete(goal, lead.average)
    if new_onset:
        held.onset, held.qrs_end = goal.onset, goal.qrs_end
    if new_t_end or abs(goal.t_peak - held.t_peak) > SAME_WAVE_SAMPLES:
        held.t_peak, held.t_limb = goal.t_peak, goal.t_limb
    held.t_end = goal.t_end if new_t_end else held.t_end
    _keep_in_bounds(held)
    if new_onset or new_t_end:
        _note_step(qt, held.t_end - held.onset - before if before else 0.0, LEAST_MOVE)
    qt.delineated, qt.earlier, qt.later = True, 0.0, 0.0
    if qt.placed_by == AUTOMATIC or qt.disputed:
        (t_earlier, t_later), (onset_earlier, onset_later) = (
            _doubt(belief[T_END], held.t_end),
            _doubt(belief[ONSET], held.onset),
        )
        qt.earlier, qt.later = math.hypot(t_earlier, onset_later), math.hypot(t_later, onset_earlier)
        qtc_ms = SAMPLE_MS * (held.t_end - held.onset) * (RATE_HZ / qt.room) ** (1 / 3)
        qt.later *= clip(1 + (qtc_ms - CALIBRATED_QTC_MS) / WIDENING_MS, LEAST_WIDENING, MOST_WIDENING)


@kernel
def _doubt(odds: Vector, place: float) -> tuple[float, float]:
    """How much earlier and later a mark may well be."""
    return max(place - quantile_of(odds, LOWER), 0.0), max(quantile_of(odds, UPPER) - place, 0.0)


@kernel
def _note_step(qt: Qt, step: float, least: float) -> None:
    if abs(step) >= least:
        qt.break_reason = codes.QT_MOVED
    elif qt.break_reason == codes.NO_REASON:
        qt.break_reason = codes.QT_RESTART


def place_t_end(qt: Qt, lead: LeadQt, t_end: float, placed_by: int) -> None:
    """A person's T end. It goes on following the T wave, at their distance from the delineator's mark."""
    held, goal, step = qt.fiducials, qt.goal, t_end - qt.fiducials.t_end
    qt.correction += t_end - goal.t_end
    qt.placed_by, qt.disputed, qt.earlier, qt.later = placed_by, False, 0.0, 0.0
    for fiducials in (held, goal):
        fiducials.t_end = t_end
        _complete(fiducials, lead.average)
    _note_step(qt, step, 0.0)


def release_t_end(qt: Qt, lead: LeadQt) -> None:
    """Back to the delineator's mark, which is made afresh with the next beat."""
    if qt.placed_by != AUTOMATIC and qt.delineated:
        place_t_end(qt, lead, qt.goal.t_end - qt.correction, AUTOMATIC)
    qt.placed_by, qt.correction, qt.disputed, qt.delineation.due = (
        AUTOMATIC,
        0.0,
        False,
        min(qt.delineation.due, qt.averaged),
    )


@kernel
def _complete(fiducials: Fiducials, wave: Vector) -> None:
    """Put the T peak on the nearest top of the QT lead, and find the steepest point after it."""
    _keep_in_bounds(fiducials)
    top, end = round(fiducials.t_peak), round(fiducials.t_end)
    sign = 1.0 if wave[top] > wave[end] else -1.0
    for at in range(top - SHORTEST_LIMB, min(top + SHORTEST_LIMB, end - SHORTEST_LIMB) + 1):
        top = at if sign * wave[at] > sign * wave[top] else top
    limb = top
    for at in range(top, end):
        if sign * (wave[at - T_SPAN] - wave[at + T_SPAN]) > sign * (wave[limb - T_SPAN] - wave[limb + T_SPAN]):
            limb = at
    fiducials.t_peak, fiducials.t_limb = vertex(wave, top), limb


@kernel
def _keep_in_bounds(fiducials: Fiducials) -> None:
    fiducials.onset = clip(fiducials.onset, AVERAGE_CENTRE - WIDEST_QRS_HALF, AVERAGE_CENTRE - 2)
    fiducials.qrs_end = clip(fiducials.qrs_end, AVERAGE_CENTRE + 2, AVERAGE_CENTRE + WIDEST_QRS_HALF)
    fiducials.t_end = clip(fiducials.t_end, fiducials.qrs_end + SHORTEST_JT, LATEST_T_END)
    fiducials.t_peak = clip(fiducials.t_peak, fiducials.qrs_end, fiducials.t_end - SHORTEST_LIMB)
    fiducials.t_limb = clip(fiducials.t_limb, fiducials.t_peak, fiducials.t_end)


@kernel
def _mark_leads(qt: Qt, leads: Sequence[LeadQt], share: float) -> None:
    """A lead has marks of its own only where its T end is clear, and on the same wave as the common one."""
    longer = global_qt(qt.delineation.span) - (qt.goal.t_end - qt.goal.onset) if len(leads) > 1 else 0.0
    qt.dispersion += share * (max(longer, 0.0) - qt.dispersion)
    for lead in leads:
        onset, t_end = lead.own.onset - qt.goal.onset, lead.own.t_end - qt.goal.t_end
        step = share if lead.marked else 1.0
        lead.marked = lead.counts and lead.clear and max(abs(onset), abs(t_end)) < FURTHEST_OWN
        lead.onset_offset += step * (onset - lead.onset_offset)
        lead.t_end_offset += step * (t_end - lead.t_end_offset)


@kernel
def _shift_t_wave(fiducials: Fiducials, shift: float) -> None:
    fiducials.t_peak += shift
    fiducials.t_limb += shift
    fiducials.t_end += shift
    _keep_in_bounds(fiducials)


@kernel
def _approach(fiducials: Fiducials, goal: Fiducials, share: float, most: float) -> None:
    fiducials.onset += _creep(goal.onset - fiducials.onset, share, most)
    fiducials.qrs_end += _creep(goal.qrs_end - fiducials.qrs_end, share, most)
    fiducials.t_peak += _creep(goal.t_peak - fiducials.t_peak, share, most)
    fiducials.t_limb += _creep(goal.t_limb - fiducials.t_limb, share, most)
    fiducials.t_end += _creep(goal.t_end - fiducials.t_end, share, most)


@kernel
def _creep(distance: float, share: float, most: float) -> float:
    return clip(share * (distance - clip(distance, -NEAR_ENOUGH, NEAR_ENOUGH)), -most, most)
