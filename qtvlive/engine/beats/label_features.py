"""What the label model is told about a beat, all against the dominant template. An `x_over_y` is a log."""

import math
from collections.abc import Sequence

from qtvlive.engine.beats.dominance import LASTING_BEATS
from qtvlive.engine.beats.history import (
    QRS_HALF,
    QRS_SAMPLES,
    WAVE_HALF,
    WAVE_SAMPLES,
    LeadHistory,
    RecentBeats,
    beat_number,
    slot,
)
from qtvlive.engine.beats.morphology import add_slope_moments, width_ms_of
from qtvlive.engine.beats.quality import LeadQuality, best_lead, pool_lead
from qtvlive.engine.jit import kernel
from qtvlive.engine.models.contract import Contract
from qtvlive.engine.records import Features, Record, Vector, floats
from qtvlive.engine.signal.envelopes import envelope_peak
from qtvlive.engine.signal.state import LeadSignal
from qtvlive.engine.timing import TICK_SAMPLES, samples
from qtvlive.engine.vectors import TINY, clip, cosine, dot, fill, log_ratio, remove_trend, span

P_WAVE_END = WAVE_HALF - samples(64)  # in a template's waveform: safely before the QRS
ONSET_SAMPLES, ONSET_SHARE = samples(36), 0.005  # of the squared slopes' sum, which one sample then exceeds
LONGEST_NEXT_RR_S = 0.9  # a longer one is not always known by the time that the label is due


class Profile(Features):
    """How a QRS's slopes are spread over time: a PVC starts slowly. Each is the root of a share."""

    first: float
    second: float
    third: float
    fourth: float
    fifth: float
    sixth: float


class LabelLeadFeatures(Features):
    profile: Profile
    usual_profile: Profile
    unlikeness_over_usual: float
    bend_over_usual: float
    area_over_usual: float
    qrs_change: float
    t_change: float
    onset_likeness: float  # an aberrant beat starts as the usual one does
    like_dominant: float
    nearness_to_dominant: float
    slopes_over_usual: float
    qrst_likeness: float
    qrst_over_usual: float
    p_wave_likeness: float
    p_wave_over_usual: float
    template_likeness: float
    fast_over_noise: float
    steadiness: float


class LabelFeatures(Features):
    best: LabelLeadFeatures
    others: LabelLeadFeatures
    rr_over_usual: float
    rr_over_dominant: float
    rr_over_previous: float
    next_rr_over_usual: float
    rr_over_sinus: float
    previous_rr_over_sinus: float
    next_rr_over_rr: float
    both_over_sinus: float  # a PVC leaves the sinus node's clock running, and an atrial beat resets it
    rr: float
    sinus_unevenness: float
    earliness_over_unevenness: float
    irregularity: float
    p_likeness: float
    p_gain: float
    p_lag: float
    template_p_likeness: float
    dominant_p_likeness: float
    next_p_likeness: float
    repeats: float
    eased_in: float
    streak: float
    returned: float  # a lead that was off may show the patient's own beats in another shape
    template_share: float
    previous_supraventricular: float
    supraventricular_share: float
    af_share: float
    width_over_dominant: float
    template_width_over_dominant: float
    template_width: float
    template_earliness: float
    template_beats: float
    is_dominant: float
    like_template: float
    confidence: float
    previous_ventricular: float
    previous_like_dominant: float
    best_weight: float
    learned: float
    spiked: float


LABEL_CONTRACT = Contract("label", LabelFeatures.names, ("pvc", "pac"))


class Sinus(Record):
    """The intervals between the patient's own beats that were on time."""

    rr_s: float
    unevenness: float  # their mean change, as a share


class Description(Record):
    features: LabelFeatures
    one: LabelLeadFeatures
    scratch: Vector = floats(2, WAVE_SAMPLES)


@kernel
def describe_waves(
    description: Description,
    signals: Sequence[LeadSignal],
    qualities: Sequence[LeadQuality],
    history: RecentBeats,
    pasts: Sequence[LeadHistory],
    number: int,
) -> None:
    """Start a beat's features with what the leads show."""
    features, one, best = description.features, description.one, best_lead(qualities)
    fill(features.vector, 0.0)
    in_gap = qualities[best].weight == 0  # the signal has gone since, so the weights that found the beat count
    for index in range(len(pasts) if in_gap else 0):
        best = index if pasts[index].weight[slot(number)] > pasts[best].weight[slot(number)] else best
    best_weight = pasts[best].weight[slot(number)] if in_gap else qualities[best].weight
    centre, first, second = round(beat_number(history, number).position), 0.0, 0.0
    for index in range(len(signals)):
        weight = pasts[index].weight[slot(number)] if in_gap else qualities[index].weight
        if weight > 0:
            _describe_lead(one, description.scratch, signals[index], qualities[index], history, pasts[index], number)
            pool_lead(one.vector, weight, best_weight, index == best, features.best.vector, features.others.vector)
            first, second = add_slope_moments(signals[index], weight, centre, first, second)
    features.width_over_dominant = log_ratio(width_ms_of(first, second), history.templates[history.dominant].width_ms)
    features.best_weight = best_weight


@kernel
def describe_context(features: LabelFeatures, history: RecentBeats, number: int, sinus: Sinus) -> None:
    """Go on with its timing, its P wave and its template."""
    beat, previous = beat_number(history, number), beat_number(history, number - 1)
    template, dominant = history.templates[beat.template], history.templates[history.dominant]
    rr_s, next_rr_s = min(beat.interval_s, 2.0), LONGEST_NEXT_RR_S
    features.next_p_likeness = dominant.p_likeness
    if number + 1 < history.count:
        features.next_p_likeness = beat_number(history, number + 1).p_likeness
        next_rr_s = min(beat_number(history, number + 1).interval_s, LONGEST_NEXT_RR_S)
    features.rr_over_usual = clip(log_ratio(rr_s, beat.usual_rr_s), -1.0, 0.5)
    features.rr_over_dominant = clip(log_ratio(rr_s, dominant.rr_s), -1.0, 0.5)
    features.rr_over_previous = clip(log_ratio(rr_s, min(previous.interval_s, 2.0)), -1.0, 1.0)
    features.next_rr_over_usual = clip(log_ratio(next_rr_s, min(beat.usual_rr_s, LONGEST_NEXT_RR_S)), -1.0, 0.5)
    features.rr_over_sinus = clip(log_ratio(rr_s, sinus.rr_s), -1.0, 0.5)
    features.previous_rr_over_sinus = clip(log_ratio(previous.interval_s, sinus.rr_s), -1.0, 0.5)
    features.next_rr_over_rr = clip(log_ratio(next_rr_s, min(rr_s, LONGEST_NEXT_RR_S)), -0.7, 1.0)
    features.both_over_sinus = clip(log_ratio(rr_s + next_rr_s, sinus.rr_s + min(sinus.rr_s, LONGEST_NEXT_RR_S)), -1, 1)
    features.rr, features.sinus_unevenness = log_ratio(rr_s, 0.6), log_ratio(sinus.unevenness + 0.01, 0.05)
    features.earliness_over_unevenness = clip(-features.rr_over_sinus / (sinus.unevenness + 0.01), -2.0, 10.0) / 4
    features.irregularity = history.irregularity
    features.p_likeness, features.p_gain = beat.p_likeness, clip(beat.p_gain, 0.0, 2.0)
    features.p_lag, features.repeats = abs(beat.p_lag_ms) / 50, math.log(clip(beat.repeats, 1, LASTING_BEATS))
    features.template_p_likeness, features.dominant_p_likeness = template.p_likeness, dominant.p_likeness
    features.streak = math.sqrt(min(beat.streak / LASTING_BEATS, 1.0))
    features.eased_in, features.template_share = beat.eased_in, math.sqrt(template.share)
    features.template_width_over_dominant = log_ratio(template.width_ms, dominant.width_ms)
    features.template_width = log_ratio(template.width_ms, 100.0)
    features.template_earliness = template.earliness
    features.template_beats = log_ratio(min(template.beats, 20.0), 4.0)
    features.is_dominant = beat.template == history.dominant
    features.like_template = beat.like_template
    features.confidence = beat.confidence
    features.previous_like_dominant = previous.like_dominant
    features.spiked = beat.spiked
    features.learned = min(dominant.beats / LASTING_BEATS, 1.0)


@kernel
def _describe_lead(
    features: LabelLeadFeatures,
    scratch: Vector,
    signal: LeadSignal,
    quality: LeadQuality,
    history: RecentBeats,
    past: LeadHistory,
    number: int,
) -> None:
    beat, onset = beat_number(history, number), WAVE_HALF - QRS_HALF
    centre, like = round(beat.position), past.like_dominant[slot(number)]
    wave, usual = span(signal.ecg, centre - WAVE_HALF, WAVE_SAMPLES), past.waves[history.dominant]
    slopes, usual_slopes = span(signal.slope, centre - QRS_HALF, QRS_SAMPLES), past.slopes[history.dominant]
    features.like_dominant = like
    features.nearness_to_dominant = -math.log(1.01 - max(like, 0.0))
    features.slopes_over_usual = 0.5 * log_ratio(dot(slopes, slopes), dot(usual_slopes, usual_slopes))
    features.qrst_likeness, features.qrst_over_usual = _compare(scratch, wave[onset:], usual[onset:])
    features.p_wave_likeness, features.p_wave_over_usual = _compare(scratch, wave[:P_WAVE_END], usual[:P_WAVE_END])
    features.template_likeness = _compare(scratch, past.waves[beat.template][onset:], usual[onset:])[0]
    features.fast_over_noise = log_ratio(span(signal.fast, centre // TICK_SAMPLES, 1)[0], quality.fast_noise)
    features.steadiness = quality.steadiness
    features.unlikeness_over_usual = log_ratio(1.003 - like, 1.003 - quality.usual_likeness)
    fast, slow = envelope_peak(signal.fast, centre // TICK_SAMPLES), envelope_peak(signal.slow, centre // TICK_SAMPLES)
    features.bend_over_usual = log_ratio(fast * quality.known_slow, slow * quality.known_fast) * (
        quality.known_slow > 0
    )
    features.onset_likeness = _onset_likeness(span(signal.slope, centre - 2 * QRS_HALF, 2 * QRS_SAMPLES), usual_slopes)
    _spread(features.profile.vector, slopes)
    _spread(features.usual_profile.vector, usual_slopes)
    _describe_change(features, scratch[0], wave, usual)


@kernel
def _onset_likeness(slopes: Vector, usual: Vector) -> float:
    """Of the first slopes of each, on a scale that counts their size too."""
    part = slopes[QRS_HALF + _onset(slopes[QRS_HALF : QRS_HALF + QRS_SAMPLES]) :][:ONSET_SAMPLES]
    usual_part = usual[min(_onset(usual), QRS_HALF) :][:ONSET_SAMPLES]
    return 2 * dot(part, usual_part) / (dot(part, part) + dot(usual_part, usual_part) + TINY * TINY)


@kernel
def _onset(slopes: Vector) -> int:
    least, place = ONSET_SHARE * dot(slopes, slopes), 0
    while place < len(slopes) - 1 and slopes[place] ** 2 < least:
        place += 1
    return place


@kernel
def _spread(shares: Vector, slopes: Vector) -> None:
    whole, length = dot(slopes, slopes) + TINY * TINY, len(slopes) // len(shares)
    for number in range(len(shares)):
        part = slopes[number * length : (number + 1) * length]
        shares[number] = math.sqrt(dot(part, part) / whole)


@kernel
def _describe_change(features: LabelLeadFeatures, change: Vector, wave: Vector, usual: Vector) -> None:
    """Both are counted from the level before the QRS."""
    onset, end = WAVE_HALF - QRS_HALF, WAVE_HALF + QRS_HALF
    remove_trend(wave, change)
    level, usual_level, area, usual_area, size = change[onset], usual[onset], 0.0, 0.0, TINY * TINY
    for i in range(onset, end):
        area, usual_area = area + abs(change[i] - level), usual_area + abs(usual[i] - usual_level)
        size += (usual[i] - usual_level) ** 2
    for i in range(onset, WAVE_SAMPLES):
        change[i] -= usual[i] + level - usual_level
    features.area_over_usual = log_ratio(area, usual_area)
    features.qrs_change = log_ratio(dot(change[onset:end], change[onset:end]), 0.5 * size)
    features.t_change = log_ratio(dot(change[end:], change[end:]), 0.3 * size)


@kernel
def _compare(scratch: Vector, wave: Vector, usual: Vector) -> tuple[float, float]:
    """The correlation and the log size ratio of two waveforms."""
    this, that = scratch[0][: len(wave)], scratch[1][: len(wave)]
    remove_trend(wave, this)
    remove_trend(usual, that)
    return cosine(this, that), 0.5 * log_ratio(dot(this, this), dot(that, that))
