"""The label stage. A beat is named once the next has come or is overdue ("Beats" in docs/methods.md).

Everything is judged against the patient's own dominant template, so bundle branch block and pacing are not PVCs.
"""

import math
from collections.abc import Sequence

from qtvlive.engine import codes
from qtvlive.engine.beats.dominance import (
    FASTER,
    LASTING_BEATS,
    SHARE_BEATS,
    SINUS_SHARE,
    SLOW_RR_S,
    VARIANT,
    Feedback,
    could_be_own_rhythm,
    is_paced_beat,
    is_vt_by_former_beats,
)
from qtvlive.engine.beats.history import (
    LONGEST_RR_S,
    RECENT_BEATS,
    SAME_RATE,
    LeadHistory,
    PastBeat,
    RecentBeats,
    beat_number,
    newest_beat,
    slot,
)
from qtvlive.engine.beats.label_features import Description, Sinus, describe_context, describe_waves
from qtvlive.engine.beats.quality import LeadQuality
from qtvlive.engine.beats.safeguards import goes_on_with_run, is_narrow_twin, may_be_new_own
from qtvlive.engine.beats.templates import CLEAR_CONFIDENCE
from qtvlive.engine.jit import kernel
from qtvlive.engine.models.network import Network, evaluate, log_inputs, probability
from qtvlive.engine.records import Record, several
from qtvlive.engine.signal.state import LeadSignal
from qtvlive.engine.vectors import clip, log_ratio

FUSION_PROBABILITY, FUSION_LIKENESS = 0.1, 0.85  # tuned: a fusion beat is half like the patient's own
SURE, EARLY = 0.85, 0.48  # probabilities. The second is tuned: an S that passes for N spoils the indices
SINUS_STEP, UNEVENNESS_STEP = 0.3, 0.06  # per beat
FORGETTING_STEP = 0.02  # so that no new rate is early for ever
SAME_P, SVT_FORGETTING_STEP = 0.9, 0.0005  # a share of the usual likeness; and so that QT is learned again in the end
SVT_RR_S, SVT_SHARE, SVT_CHANGE, SVT_BEATS = 0.5, 0.8, 0.12, 3  # fast, far faster than before, and regular


class Labelling(Record):
    code: int
    ventricular: float  # probabilities
    supraventricular: float
    may_be_fusion: bool


class Labels(Record):
    count: int
    recent: Sequence[Labelling] = several(Labelling, RECENT_BEATS)
    sinus: Sinus
    usual_likeness: float  # of the dominant beats to their template, which noise lowers
    supraventricular_share: float
    svt_beats: float  # fast regular ones lately, less the others
    description: Description


@kernel
def label_number(labels: Labels, number: int) -> Labelling:
    return labels.recent[slot(number)]


@kernel
def label_next_beat(
    labels: Labels,
    signals: Sequence[LeadSignal],
    qualities: Sequence[LeadQuality],
    history: RecentBeats,
    pasts: Sequence[LeadHistory],
    network: Network,
    feedback: Feedback,
    af_share: float,
) -> None:
    """`af_share` is of the evidence that it takes to state AF."""
    in_af = af_share >= 1
    number, features = labels.count, labels.description.features
    labels.count += 1
    beat, label, before = beat_number(history, number), label_number(labels, number), label_number(labels, number - 1)
    dominant, previous = beat.template == history.dominant, beat_number(history, number - 1)
    paced, sinus = is_paced_beat(history, beat), labels.sinus
    sinus.rr_s = sinus.rr_s if number > LASTING_BEATS else beat.usual_rr_s
    on_time = beat.interval_s > max(FASTER * min(previous.interval_s, sinus.rr_s), SINUS_SHARE * sinus.rr_s)
    own = (dominant and on_time) or (beat.repeats >= LASTING_BEATS and could_be_own_rhythm(history, beat))
    label.ventricular = label.supraventricular = 0.0
    if not (paced or (own and on_time)):  # which are not worth the model's time
        describe_waves(labels.description, signals, qualities, history, pasts, number)
        describe_context(features, history, number, sinus)
        features.previous_ventricular, features.previous_supraventricular = before.ventricular, before.supraventricular
        features.supraventricular_share, features.af_share = math.sqrt(labels.supraventricular_share), af_share
        features.returned = feedback.returned
        log_inputs(network, beat.position, features.vector)
        log_odds = evaluate(network, features.vector)
        label.ventricular = 0.0 if own and not dominant else probability(log_odds[0])
        after_two = label_number(labels, number - 2).code == codes.VENTRICULAR
        if before.code == codes.VENTRICULAR and goes_on_with_run(beat, own, after_two, label.ventricular):
            label.ventricular = max(label.ventricular, before.ventricular)
        early = probability(log_odds[1])
        if dominant and is_narrow_twin(features.best.like_dominant, features.best.slopes_over_usual, history):
            early, label.ventricular = max(early, label.ventricular), 0.0
        label.supraventricular = early * beat.seen * (before.code != codes.UNKNOWN and not in_af)
    labels.supraventricular_share += (label.supraventricular - labels.supraventricular_share) / SHARE_BEATS
    in_svt = _keeps_up_svt(labels, beat, previous, history.templates[history.dominant].p_likeness) and not in_af
    if _is_dominant_vt(history, number, before, feedback) if dominant else feedback.in_vt_or_vf:
        label.code = codes.VENTRICULAR
    elif paced:
        label.code = codes.PACED
    elif label.ventricular > 0.5 and may_be_new_own(history, beat, feedback.returned):
        label.code = codes.NORMAL if beat.template_serial == history.second else codes.UNKNOWN
    elif label.ventricular > 0.5:  # but what follows a gap may be the T wave of a lost beat
        label.code = codes.VENTRICULAR if beat.seen or before.ventricular > 0.5 else codes.UNKNOWN
    elif number > 0 and max(beat.like_dominant, beat.like_template) < VARIANT and beat.confidence < CLEAR_CONFIDENCE:
        label.code = codes.UNKNOWN
    else:
        label.code = codes.SUPRAVENTRICULAR if in_svt or label.supraventricular > EARLY else codes.NORMAL
    labels.usual_likeness += (beat.like_dominant - labels.usual_likeness) * dominant / LASTING_BEATS
    unlike = beat.like_dominant < FUSION_LIKENESS * labels.usual_likeness and not dominant and label.code != codes.PACED
    label.may_be_fusion = unlike or label.ventricular > FUSION_PROBABILITY
    if in_svt:
        sinus.rr_s += SVT_FORGETTING_STEP * (beat.interval_s - sinus.rr_s)
    elif beat.seen:
        _follow_sinus(sinus, min(beat.interval_s, LONGEST_RR_S), _is_sinus(label) and _is_sinus(before))


@kernel
def _is_dominant_vt(history: RecentBeats, number: int, before: Labelling, feedback: Feedback) -> bool:
    """When monitoring starts during VT, its template is the dominant one. A slow beat of it, though, ends a run.

    Only the waveform can tell, and it wavers. So one shape at one rate keeps its label, unless the waveform is sure.
    """
    beat, previous = beat_number(history, number), beat_number(history, number - 1)
    template, ventricular = history.templates[beat.template], feedback.ventricular
    if (beat if beat.seen else newest_beat(history)).interval_s > SLOW_RR_S:
        return False
    if is_vt_by_former_beats(history, template):
        return True
    if beat.repeats == 1 or (previous.seen and abs(log_ratio(beat.interval_s, previous.interval_s)) > SAME_RATE):
        return feedback.in_vt_or_vf
    if template.slow_beats >= LASTING_BEATS:  # it is known to be the patient's own
        return feedback.in_vt_or_vf and before.code == codes.VENTRICULAR
    return feedback.alarmed and ventricular > (1 - SURE if before.code == codes.VENTRICULAR else SURE)


@kernel
def _keeps_up_svt(labels: Labels, beat: PastBeat, previous: PastBeat, usual_p: float) -> bool:
    """A sinus node speeds up by degrees. What starts at a stroke, with ectopic beats, is SVT while it stays fast."""
    fast = beat.interval_s < min(SVT_RR_S, SVT_SHARE * labels.sinus.rr_s)
    ectopic = beat.p_likeness < SAME_P * usual_p or label_number(labels, labels.count - 1).supraventricular > 0.5
    fast = fast and (labels.svt_beats >= SVT_BEATS or ectopic)
    regular = abs(beat.interval_s / previous.interval_s - 1) < SVT_CHANGE
    labels.svt_beats = clip(
        labels.svt_beats + (1 if fast and regular else -1 if fast else -SVT_BEATS), 0, 3 * SVT_BEATS
    )
    return fast and labels.svt_beats >= SVT_BEATS


@kernel
def _is_sinus(label: Labelling) -> bool:
    return label.code == codes.NORMAL or label.code == codes.PACED


@kernel
def _follow_sinus(sinus: Sinus, rr_s: float, between_sinus_beats: bool) -> None:
    change = clip(rr_s / sinus.rr_s - 1, -0.3, 0.3)
    sinus.rr_s *= 1 + change * (SINUS_STEP if between_sinus_beats else FORGETTING_STEP)
    sinus.unevenness += (abs(change) - sinus.unevenness) * (UNEVENNESS_STEP if between_sinus_beats else FORGETTING_STEP)
