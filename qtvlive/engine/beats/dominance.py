"""Which template is the patient's own: common, narrow, and on time. It is learned again if the QRS changes for good."""

import math

from qtvlive.engine.beats.history import MAX_TEMPLATES, History, PastBeat, Template, newest_beat
from qtvlive.engine.beats.p_waves import CLEAR_P, is_conducted
from qtvlive.engine.jit import kernel
from qtvlive.engine.vectors import TINY, clip, log_ratio
from qtvlive.events import WIDE_QRS_MS

SHARE_BEATS = 64  # about a minute
RELEARN_BEATS = 8  # in a row; most runs of ectopic beats are shorter
NARROW_MS = 100.0  # the upper end of a normal QRS
SLOW_RR_S = 0.6  # 100 bpm, under which a wide rhythm is no VT
FASTER = 0.93  # a sinus rate seldom changes by more from one beat to the next
WIDTH_COST_MS, EARLINESS_COST = 14.0, 0.12  # tuned: what it takes to outweigh being e times rarer
TAKEOVER_MARGIN = 0.7  # about twice as common, so that two like templates do not take turns
PACING_SPIKE, PACED_WIDTH_MS, PACED_EARLINESS = 0.45, 105.0, 0.1  # tuned


@kernel
def update_dominance(history: History, beat: PastBeat) -> None:
    beat.eased_in = beat.interval_s > FASTER * beat.usual_rr_s and (beat.repeats == 1 or newest_beat(history).eased_in)
    template, own = history.templates[beat.template], could_be_own_rhythm(history, beat)
    rr_s, step = min(beat.interval_s, 2.0), 1 / min(template.beats, 16)
    template.earliness += step * (clip(-log_ratio(rr_s, beat.usual_rr_s), -0.2, 0.5) - template.earliness)
    template.rr_s += step * (rr_s - template.rr_s)
    relearning = own and beat.repeats >= RELEARN_BEATS
    for index in range(MAX_TEMPLATES):
        other, hit = history.templates[index], 1.0 * (index == beat.template)
        other.share += (hit - other.share) / SHARE_BEATS
        if own:
            other.standing += (hit - other.standing) / SHARE_BEATS
        if relearning and index == history.dominant != beat.template:
            other.standing *= 0.7
    dominant = history.templates[history.dominant]
    fitter = _oddness(history, template) < _oddness(history, dominant) - TAKEOVER_MARGIN
    if fitter and template.beats >= min(4, dominant.beats + 1):
        history.dominant = beat.template


@kernel
def could_be_own_rhythm(history: History, beat: PastBeat) -> bool:
    """A wider QRS takes over only if it is conducted, or if nothing tells it from one that is.

    A ventricular rhythm, however slow and long, has lost the P wave or has a rate of its own.
    """
    template, dominant = history.templates[beat.template], history.templates[history.dominant]
    if beat.template == history.dominant or dominant.beats < RELEARN_BEATS or is_paced(history, template):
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
    return same_rate and FASTER**2 * template.rr_s < dominant.rr_s and (conducted or dominant.p_likeness < CLEAR_P)


@kernel
def is_paced(history: History, template: Template) -> bool:
    """Wide, on time, and opened by a spike. Where spikes are lost, the user's word will do, but not in VT."""
    spike = template.spike > PACING_SPIKE and template.width_ms > PACED_WIDTH_MS
    told = history.paced and template.rr_s > SLOW_RR_S and template.width_ms > NARROW_MS
    return (spike or told) and template.beats > 2 and template.earliness < PACED_EARLINESS


@kernel
def _oddness(history: History, template: Template) -> float:
    rarity = -math.log(template.standing + TINY)
    width_ms = NARROW_MS if is_paced(history, template) else template.width_ms
    return rarity + width_ms / WIDTH_COST_MS + max(template.earliness, 0.0) / EARLINESS_COST
