"""The template stage: it files each new beat in the history, under one of a few running templates.

Each template has one fiducial point, against which its beats are timed ("Beats" in docs/methods.md).
"""

import math
from collections.abc import Sequence

from qtvlive.engine.beats.dominance import SLOW_RR_S, VARIANT, Feedback, update_dominance
from qtvlive.engine.beats.history import (
    AT_SPIKE_SAMPLES,
    FIRST_RR_S,
    LONGEST_RR_S,
    MAX_TEMPLATES,
    PACED_SAMPLES,
    QRS_HALF,
    QRS_SAMPLES,
    RATE_SPAN_S,
    RECENT_BEATS,
    WAVE_HALF,
    LeadHistory,
    PastBeat,
    RecentBeats,
    beat_number,
    knows_beats,
    newest_beat,
    slot,
)
from qtvlive.engine.beats.matching import SAME_AS_DOMINANT, SAME_TEMPLATE
from qtvlive.engine.beats.morphology import YOUNG_BEATS, add_slope_moments, follow_r_peak, width_ms_of
from qtvlive.engine.beats.p_waves import match_p_wave
from qtvlive.engine.beats.qrs import Candidate
from qtvlive.engine.beats.quality import CLEARLY_ALIKE, LeadQuality, best_lead
from qtvlive.engine.beats.safeguards import is_interposed
from qtvlive.engine.jit import kernel
from qtvlive.engine.records import Vector
from qtvlive.engine.signal.state import ABSENT, LeadSignal, damage_between, spike_between
from qtvlive.engine.timing import RATE_HZ, RING_SAMPLES
from qtvlive.engine.vectors import TINY, blend, clip, cut_out, dot, fill, remove_trend

TEMPLATE_BEATS = 16  # a few breaths, which turn the QRS to and fro
HIDES_QRS, ONE_DROPPED = 0.4, 1.5  # the damage that a hole of 40 ms does, and a long interval against the usual
CLEAR_CONFIDENCE = 0.9  # the QRS model gives a clean beat more


@kernel
def add_beat(
    history: RecentBeats,
    pasts: Sequence[LeadHistory],
    signals: Sequence[LeadSignal],
    qualities: Sequence[LeadQuality],
    found: Candidate,
    feedback: Feedback,
) -> None:
    match, previous, beat = found.match, newest_beat(history), beat_number(history, history.count)
    beat.position, beat.confidence, beat.snr = float(found.centre), found.confidence, found.snr
    beat.like_dominant, beat.like_template = match.like_dominant, match.likeness
    for index in range(len(pasts)):
        pasts[index].like_dominant[slot(history.count)] = qualities[index].like_dominant
        pasts[index].weight[slot(history.count)] = qualities[index].weight
    # Noise lowers every correlation, and must not breed templates.
    allowance = clip(1.5 / (beat.snr * beat.snr + TINY), 0.0, 0.15)
    if match.like_dominant >= SAME_AS_DOMINANT - allowance:
        beat.template, beat.position = history.dominant, match.dominant_position
    elif match.likeness >= SAME_TEMPLATE - allowance:
        beat.template, beat.position = match.template, match.position
    else:
        beat.template = _free_place(history, pasts)
    match_p_wave(beat, history, pasts, signals, qualities)
    _update_template(history, pasts, signals, qualities, beat)
    template = timer = history.templates[beat.template]
    if beat.template != history.dominant and match.like_dominant > VARIANT:
        beat.position, timer = match.dominant_position, history.templates[history.dominant]
    beat.template_serial, beat.strength = template.serial, found.strength
    beat.timed_by, beat.peak = timer.serial, max(beat.position + timer.peak_offset, previous.peak + 1)
    beat.interval_s = (beat.peak - previous.peak) / RATE_HZ if history.count else math.inf
    damage = _least_damage(signals, previous.position, beat.position) if history.count else ABSENT
    may_hide_one = damage > HIDES_QRS and beat.interval_s > ONE_DROPPED * min(history.rr_s, previous.interval_s)
    beat.unbroken, beat.seen = damage == 0, damage < ABSENT and not may_hide_one
    beat.repeats = previous.repeats + 1 if beat.template == previous.template and template.beats > 1 else 1
    _follow_rhythm(history, beat)
    update_dominance(history, beat, feedback)
    history.count += 1
    history.clear_beats += beat.confidence > CLEAR_CONFIDENCE and match.likeness > CLEARLY_ALIKE
    slow = beat.seen and knows_beats(history) and min(beat.interval_s, history.rr_s) > SLOW_RR_S
    history.slow_beats, template.slow_beats = history.slow_beats + slow, template.slow_beats + slow
    history.recent_bpm = _recent_rate(history)


@kernel
def retract_artefact(history: RecentBeats, found: Candidate) -> None:
    """Take the newest beat, which has no label yet, out of the history if it was none. `found` is about to be added."""
    if is_interposed(history, found.centre, found.match.like_dominant, found.confidence):
        doubted = newest_beat(history)
        history.count, history.retracted = history.count - 1, history.retracted + 1
        history.rr_s, history.irregularity = doubted.usual_rr_s, doubted.usual_irregularity
        if doubted.template != history.dominant:  # or the next such wave would be believed for its likeness to this
            history.templates[doubted.template].confidence /= 2


@kernel
def _free_place(history: RecentBeats, pasts: Sequence[LeadHistory]) -> int:
    """A new template takes the place of the rarest that is not the patient's own."""
    place, least = history.dominant, math.inf if history.templates[history.dominant].serial else 0.0
    for turn in range(1, MAX_TEMPLATES):
        index = (history.dominant + turn) % MAX_TEMPLATES
        other = history.templates[index]
        if other.share < least and not other.serial == history.second > 0:
            place, least = index, other.share
    history.templates_made += 1
    template = history.templates[place]
    template.serial, template.beats, template.share, template.standing = history.templates_made, 0, 0.0, 0.0
    template.streak = template.slow_beats = 0
    for past in pasts:
        past.beats[place] = 0
        fill(past.slopes[place], 0.0)
    return place


@kernel
def _update_template(
    history: RecentBeats,
    pasts: Sequence[LeadHistory],
    signals: Sequence[LeadSignal],
    qualities: Sequence[LeadQuality],
    beat: PastBeat,
) -> None:
    template, centre, first, second = history.templates[beat.template], round(beat.position), 0.0, 0.0
    template.beats += 1
    for index in range(len(signals)):
        first, second = add_slope_moments(signals[index], qualities[index].weight, centre, first, second)
    width_ms, off_centre = width_ms_of(first, second), centre + first - beat.position
    beat.position += off_centre if template.beats == 1 else 0.0
    pulled = beat.position + 0.02 * clip(off_centre, -2.0, 2.0)  # keeps a template from wandering over days
    for index in range(len(signals)):
        if qualities[index].weight > 0:
            _blend_in(pasts[index], history.scratch, signals[index], beat.template, pulled)
    step = 1 / min(template.beats, TEMPLATE_BEATS)
    pace = 1.0 if width_ms < template.width_ms or step == 1 else 0.5  # noise only ever widens a beat
    template.width_ms += step * (width_ms - template.width_ms) * pace
    template.confidence += step * (beat.confidence - template.confidence)
    template.p_likeness += step * (beat.p_likeness - template.p_likeness)
    beat.spiked = spike_between(signals[0].spikes, beat.position - PACED_SAMPLES, beat.position - AT_SPIKE_SAMPLES) >= 0
    template.spiked += step * (beat.spiked - template.spiked)
    if template.beats <= YOUNG_BEATS:
        template.peak_lead = best_lead(qualities)
    follow_r_peak(template, pasts[template.peak_lead].waves[beat.template])


@kernel
def _blend_in(past: LeadHistory, scratch: Vector, signal: LeadSignal, template: int, position: float) -> None:
    past.beats[template] += 1
    share = 1 / min(past.beats[template], TEMPLATE_BEATS)
    slopes, wave = scratch[0][:QRS_SAMPLES], scratch[1]
    cut_out(signal.slope, position - QRS_HALF, slopes)
    cut_out(signal.ecg, position - WAVE_HALF, wave)
    remove_trend(wave, wave)
    if share < 1:  # an outsized artefact counts no more than a beat would
        usual = past.slopes[template]
        share *= min(1.0, 2 * math.sqrt(dot(usual, usual) / (dot(slopes, slopes) + TINY * TINY)) + 0.01)
    blend(past.slopes[template], slopes, share)
    blend(past.waves[template], wave, share)


@kernel
def _least_damage(signals: Sequence[LeadSignal], start: float, stop: float) -> float:
    """Of any lead, between two beats. Of a very long wait, the last 7 s are still known."""
    least = ABSENT
    for signal in signals:
        least = min(least, damage_between(signal, max(start, stop - RING_SAMPLES + RATE_HZ), stop))
    return least


@kernel
def _follow_rhythm(history: RecentBeats, beat: PastBeat) -> None:
    if history.count <= 1:
        history.rr_s, history.irregularity = min(beat.interval_s, LONGEST_RR_S) if beat.seen else FIRST_RR_S, 0.1
    beat.usual_rr_s, beat.usual_irregularity = history.rr_s, history.irregularity
    if beat.seen:
        change = clip(beat.interval_s / history.rr_s - 1, -0.5, 0.5)
        history.rr_s = min(history.rr_s * (1 + change / min(history.count, 8)), LONGEST_RR_S)
        history.irregularity += (min(abs(change), 0.3) - history.irregularity) / 12


@kernel
def _recent_rate(history: RecentBeats) -> float:
    """The mean of the last seconds' intervals, of which none spans a gap. An even count suits bigeminy."""
    last, total_s, count, bpm = history.count - 1, 0.0, 0, math.nan
    for number in range(last, max(last - RECENT_BEATS + 1, 0), -1):
        beat = beat_number(history, number)
        if (beat_number(history, last).peak - beat.peak) / RATE_HZ + (count >= 2) * beat.interval_s > RATE_SPAN_S:
            break
        if beat.seen and beat.interval_s < RATE_SPAN_S:
            total_s, count = total_s + beat.interval_s, count + 1
            bpm = 60 * count / total_s if count % 2 == 0 else bpm
    return bpm
