"""Which template is the patient's own: common, narrow, and on time. A patient may have a second kind of beat too."""

import math
from typing import NamedTuple

from qtvlive.engine.beats.history import MAX_TEMPLATES, PastBeat, RecentBeats, Template, newest_beat
from qtvlive.engine.beats.p_waves import CLEAR_P, is_conducted
from qtvlive.engine.beats.quality import CLEARLY_ALIKE
from qtvlive.engine.jit import kernel
from qtvlive.engine.vectors import TINY, clip, log_ratio
from qtvlive.events import WIDE_QRS_MS

SHARE_BEATS = 64  # about a minute
LASTING_BEATS = 8  # with none of the dominant shape among them; most runs of ectopic beats are shorter
SETTLED_TEMPLATE_BEATS = 32  # until then, another that takes over is part of the first learning
VARIANT = 0.8  # a beat this like the dominant template keeps its fiducial, so RR does not jump between the two
NARROW_MS = 100.0  # the upper end of a normal QRS
SLOW_RR_S = 0.6  # 100 bpm, under which a wide rhythm is no VT
FASTER = 0.93  # a sinus rate seldom changes by more from one beat to the next
SINUS_SHARE = 0.88  # of the usual interval, under which a beat is early
OTHER_LEAD_MS, UNSEEN_RATE_CHANGE = 25.0, 0.2  # how a QRS's width differs between leads, and a rate over a break
WIDTH_COST_MS, EARLINESS_COST = 14.0, 0.12  # tuned: what it takes to outweigh being e times rarer
TAKEOVER_MARGIN = 0.7  # about twice as common, so that two like templates do not take turns
OTHER_P = 0.85  # of the usual likeness
SECOND_SHARE, SECOND_WIDTH_MS = 0.1, 20.0
PACED_EARLINESS, FASTEST_PACED_S = 0.1, 0.4  # few pacemakers go over 150 bpm, and most VT does


class Feedback(NamedTuple):
    """From later stages, on whether a shape is the patient's own."""

    returned: bool  # a lead that was off has yet to show the patient's beat, and no ventricular alarm is on
    alarmed: bool  # `vt` or `vf` is on
    in_vt_or_vf: bool  # and the waveform agrees
    ventricular: float  # the waveform stage's probability
    conducted_serial: int  # of the template of the last labelled beat, if that is N or S; or 0


@kernel
def update_dominance(history: RecentBeats, beat: PastBeat, feedback: Feedback) -> None:
    beat.eased_in = beat.interval_s > FASTER * beat.usual_rr_s and (beat.repeats == 1 or newest_beat(history).eased_in)
    template, dominant = history.templates[beat.template], history.templates[history.dominant]
    own = could_be_own_rhythm(history, beat) or (feedback.returned and _could_be_in_another_lead(history, beat))
    like_vt = beat.interval_s < SLOW_RR_S and template.width_ms > NARROW_MS
    own = (own or (template.serial == feedback.conducted_serial and not like_vt)) and not feedback.in_vt_or_vf
    rr_s, step = min(beat.interval_s, 2.0), 1 / min(template.beats, 16)
    template.earliness += step * (clip(-log_ratio(rr_s, beat.usual_rr_s), -0.2, 0.5) - template.earliness)
    template.rr_s += step * (rr_s - template.rr_s)
    for index in range(MAX_TEMPLATES):
        other, hit = history.templates[index], 1.0 * (index == beat.template)
        other.share += (hit - other.share) / SHARE_BEATS
        other.standing += own * (hit - other.standing) / SHARE_BEATS
        other.streak //= 2 if beat.template == history.dominant else 1
    counts = own and beat.template != history.dominant and not feedback.alarmed
    template.streak = template.streak + 1 if counts else max(template.streak - 1, 0)
    beat.streak = template.streak if own else 0
    fitter = _oddness(history, template) < _oddness(history, dominant) - TAKEOVER_MARGIN and not feedback.in_vt_or_vf
    if beat.streak >= 2 * LASTING_BEATS or (fitter and template.beats >= min(4, dominant.beats + 1)):
        _take_over(history, beat)
    elif _is_second_kind(history, beat):
        history.second = template.serial


@kernel
def _take_over(history: RecentBeats, beat: PastBeat) -> None:
    template, dominant = history.templates[beat.template], history.templates[history.dominant]
    if beat.like_dominant < VARIANT and dominant.beats >= SETTLED_TEMPLATE_BEATS:
        # An electrode changes every beat at a stroke, and the P wave with it.
        other_p = dominant.p_likeness > CLEAR_P and template.p_likeness < OTHER_P * dominant.p_likeness
        at_a_stroke = beat.streak >= max(0.7 * template.beats, 3.0)
        new_shape = at_a_stroke and other_p and is_paced(history, template) == is_paced(history, dominant)
        history.turns, history.new_shapes = history.turns + (not new_shape), history.new_shapes + new_shape
        history.second = dominant.serial
    if beat.streak >= 2 * LASTING_BEATS:  # or the shape that has gone would take over again by its past
        template.standing, dominant.standing = max(template.standing, dominant.standing), 0.0
    history.dominant, template.streak = beat.template, 0


@kernel
def _is_second_kind(history: RecentBeats, beat: PastBeat) -> bool:
    """Paced beats among conducted ones, or the reverse; or a block that comes and goes."""
    template, dominant = history.templates[beat.template], history.templates[history.dominant]
    if beat.like_dominant >= VARIANT or template.beats < LASTING_BEATS or template.standing < SECOND_SHARE:
        return False
    for other in history.templates:
        if other.serial == history.second and 2 * other.standing > template.standing:
            return False
    blocked = is_conducted(template, dominant) and abs(template.width_ms - dominant.width_ms) > SECOND_WIDTH_MS
    return (blocked and template.earliness < PACED_EARLINESS) or is_paced(history, template) != is_paced(
        history, dominant
    )


@kernel
def could_be_own_rhythm(history: RecentBeats, beat: PastBeat) -> bool:
    """A wider QRS takes over only if it is conducted, or if nothing tells it from one that is.

    A ventricular rhythm, however slow and long, has lost the P wave or has a rate of its own.
    """
    template, dominant = history.templates[beat.template], history.templates[history.dominant]
    if is_vt_by_former_beats(history, template):
        return False
    if beat.template == history.dominant or dominant.beats < LASTING_BEATS or is_paced(history, template):
        return True
    slow, conducted = beat.interval_s > SLOW_RR_S, is_conducted(template, dominant)
    # A VT may be a little narrower than a paced beat or a bundle branch block.
    like_vt = template.width_ms > WIDE_QRS_MS and not slow and template.rr_s < FASTER**2 * dominant.rr_s
    narrower = template.width_ms < dominant.width_ms - 10 and not like_vt
    if narrower or template.width_ms < min(NARROW_MS, dominant.width_ms + 10):
        return True
    if (slow and template.width_ms < dominant.width_ms + 10) or (conducted and (slow or beat.eased_in)):
        return True
    same_rate = FASTER * dominant.rr_s < (template.rr_s if slow else min(beat.interval_s, template.rr_s))
    no_sign = conducted or dominant.p_likeness < CLEAR_P or (slow and template.width_ms < dominant.width_ms + 20)
    return same_rate and FASTER**2 * template.rr_s < dominant.rr_s and no_sign


@kernel
def is_vt_by_former_beats(history: RecentBeats, template: Template) -> bool:
    """Just after a relearning, only the beats from before it can show that a rhythm is both faster and wider."""
    young = history.slow_beats < LASTING_BEATS and template.beats > 2 and not is_paced(history, template)
    faster = template.rr_s < min(SLOW_RR_S, history.former_rr_s * (1 - UNSEEN_RATE_CHANGE))
    return young and faster and template.width_ms > max(NARROW_MS, history.former_width_ms + OTHER_LEAD_MS)


@kernel
def _could_be_in_another_lead(history: RecentBeats, beat: PastBeat) -> bool:
    """Where the P wave says nothing. Only a QRS that is both wide and at another rate is then ventricular."""
    template, dominant = history.templates[beat.template], history.templates[history.dominant]
    same_rate = abs(log_ratio(beat.interval_s, dominant.rr_s)) < UNSEEN_RATE_CHANGE or not beat.seen
    no_wider = template.width_ms < dominant.width_ms + OTHER_LEAD_MS
    if beat.interval_s > SLOW_RR_S:
        return same_rate or no_wider or template.width_ms < NARROW_MS
    return no_wider and (same_rate or template.width_ms < NARROW_MS)


@kernel
def is_paced(history: RecentBeats, template: Template) -> bool:
    """Wide, and opened by a spike. Where spikes are lost, the user's word will do for what is slow and on time."""
    told = history.paced and template.rr_s > SLOW_RR_S and template.earliness < PACED_EARLINESS
    return (told or template.spiked > 0.5) and template.beats > 2 and template.width_ms > NARROW_MS


@kernel
def is_paced_beat(history: RecentBeats, beat: PastBeat) -> bool:
    """A VT can have the shape of the paced beats, but has no spikes."""
    soonest_s = 0.0 if beat.spiked else min(SLOW_RR_S, FASTER**2 * beat.usual_rr_s)
    return is_paced(history, history.templates[beat.template]) and beat.interval_s > max(soonest_s, FASTEST_PACED_S)


@kernel
def is_established(history: RecentBeats, like_dominant: float) -> bool:
    """A wave with that likeness is the beat that the patient has long had."""
    return like_dominant > CLEARLY_ALIKE and history.templates[history.dominant].beats >= SETTLED_TEMPLATE_BEATS


@kernel
def _oddness(history: RecentBeats, template: Template) -> float:
    rarity = -math.log(template.standing + TINY)
    width_ms = NARROW_MS if is_paced(history, template) else template.width_ms
    return rarity + width_ms / WIDTH_COST_MS + max(template.earliness, 0.0) / EARLINESS_COST
