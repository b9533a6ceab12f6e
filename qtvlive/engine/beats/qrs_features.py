"""What the QRS model is told about a candidate. Nothing depends on gain or polarity, and an `x_over_y` is a log."""

import math
from collections.abc import Sequence

from qtvlive.engine.beats.candidates import CONTEXT_TICKS, DECISION_TICKS, HUMP_TICKS, strength
from qtvlive.engine.beats.history import (
    AT_SPIKE_SAMPLES,
    CLEAR_BEATS_TO_LEARN,
    FIRST_RR_S,
    LONGEST_RR_S,
    PACED_SAMPLES,
    RecentBeats,
    newest_beat,
)
from qtvlive.engine.beats.quality import LeadQuality, best_lead, pool_lead
from qtvlive.engine.jit import kernel
from qtvlive.engine.models.contract import Contract
from qtvlive.engine.records import Features
from qtvlive.engine.signal.envelopes import envelope_peak
from qtvlive.engine.signal.state import ABSENT, LeadSignal, damage_between, spike_between
from qtvlive.engine.timing import HOP_TICKS, RATE_HZ, TICK_SAMPLES, samples
from qtvlive.engine.vectors import TINY, clip, fill, highest, log_ratio, mean, span

TYPICAL_RR_S = 0.6  # centres `since_last` on zero
T_WAVE_SAMPLES = samples(480)


class QrsLeadFeatures(Features):
    fast_over_level: float
    slow_over_level: float
    fast_over_noise: float
    slow_over_noise: float
    like_dominant: float
    like_template: float
    nearness_to_template: float
    fast_over_context: float
    slow_over_before: float
    slow_over_after: float
    fast_over_after: float
    fast_over_just_after: float
    fast_over_last_beat: float
    fast_over_slow: float
    steadiness: float
    step_over_slow: float  # a step of the baseline does not come back
    kink_over_fast: float  # a pacing spike
    no_spike: float  # by the spike model, which sees the wave itself
    t_wave_over_slow: float  # a spike has none


class QrsFeatures(Features):
    best: QrsLeadFeatures
    others: QrsLeadFeatures
    since_last: float
    since_over_usual: float
    since_over_previous: float
    surprise: float
    irregularity: float
    previous_confidence: float
    previous_like_dominant: float
    previous_width: float  # a wide beat has a large T wave
    previous_spiked: float
    best_weight: float
    learned: float
    template_beats: float
    template_confidence: float
    template_share: float
    rival: float
    unreadable: float  # the best lead, by the wave model: a faint beat and noise look alike from close by
    after_gap: float  # it may be the T wave of a lost beat
    at_spike: float  # it may be what is left of a pacing spike
    after_spike: float


QRS_CONTRACT = Contract("qrs", QrsFeatures.names, ("beat",))


@kernel
def describe_candidate(
    features: QrsFeatures,
    one: QrsLeadFeatures,
    qualities: Sequence[LeadQuality],
    signals: Sequence[LeadSignal],
    history: RecentBeats,
    template: int,
    tick: int,
    since_s: float,
) -> None:
    fill(features.vector, 0.0)
    best = best_lead(qualities)
    best_weight = qualities[best].weight
    for index in range(len(signals)):
        weight = qualities[index].weight
        if weight > 0:
            _describe_lead(one, qualities[index], signals[index], tick)
            pool_lead(one.vector, weight, best_weight, index == best, features.best.vector, features.others.vector)
    rr_s, previous = history.rr_s if history.count > 1 else FIRST_RR_S, newest_beat(history)
    features.since_last = log_ratio(min(since_s, LONGEST_RR_S), TYPICAL_RR_S)
    features.since_over_usual = clip(log_ratio(since_s, rr_s), -1.5, 1.0)
    features.since_over_previous = clip(log_ratio(since_s, min(previous.interval_s, LONGEST_RR_S)), -1.0, 1.0)
    features.surprise = min(abs(features.since_over_usual) / (history.irregularity + 0.04), 6.0)
    features.irregularity = history.irregularity
    features.previous_confidence = previous.confidence
    features.previous_like_dominant = previous.like_dominant
    features.previous_width = log_ratio(history.templates[previous.template].width_ms, 100.0) * (history.count > 0)
    features.previous_spiked = previous.spiked
    features.best_weight = best_weight
    features.learned = min(history.clear_beats / CLEAR_BEATS_TO_LEARN, 1.0)
    if template >= 0:
        features.template_beats = log_ratio(min(history.templates[template].beats, 20.0), 4.0)
        features.template_confidence = history.templates[template].confidence
        features.template_share = math.sqrt(history.templates[template].share)
    features.rival = _rival(qualities, signals, tick, rr_s - since_s)
    position = float(tick * TICK_SAMPLES)
    features.after_gap = damage_between(signals[best], position - T_WAVE_SAMPLES, position) == ABSENT
    spikes = signals[best].spikes
    features.at_spike = spike_between(spikes, position - AT_SPIKE_SAMPLES, position + AT_SPIKE_SAMPLES) >= 0
    features.after_spike = spike_between(spikes, position - PACED_SAMPLES, position - AT_SPIKE_SAMPLES) >= 0


@kernel
def _rival(qualities: Sequence[LeadQuality], signals: Sequence[LeadSignal], tick: int, wait_s: float) -> float:
    """How strong the signal is, against this candidate, where the next beat is due; 0 if that is out of sight."""
    due, top = round(max(wait_s, 0.0) * RATE_HZ / TICK_SAMPLES), 0.0
    if not HUMP_TICKS < due < DECISION_TICKS - 1:
        return 0.0
    for near in range(tick + due - 2, tick + due + 3, 2):
        top = max(top, strength(qualities, signals, near))
    return min(top / (strength(qualities, signals, tick) + TINY), 3.0)


@kernel
def _describe_lead(features: QrsLeadFeatures, quality: LeadQuality, signal: LeadSignal, tick: int) -> None:
    fast, slow = envelope_peak(signal.fast, tick), envelope_peak(signal.slow, tick)
    near, start = DECISION_TICKS - HUMP_TICKS - 1, HUMP_TICKS + 2
    features.fast_over_level = log_ratio(fast, quality.fast_level)
    features.slow_over_level = log_ratio(slow, quality.slow_level)
    features.fast_over_noise = log_ratio(fast, quality.fast_noise)
    features.slow_over_noise = log_ratio(slow, quality.slow_noise)
    features.like_dominant = quality.like_dominant
    features.like_template = quality.like_template
    features.nearness_to_template = -math.log(1.01 - max(quality.like_template, 0.0))
    context = span(signal.fast, tick - CONTEXT_TICKS, CONTEXT_TICKS - start)
    features.fast_over_context = log_ratio(fast, highest(context))
    features.slow_over_before = log_ratio(slow, highest(span(signal.slow, tick - start - near, near)))
    features.slow_over_after = log_ratio(slow, highest(span(signal.slow, tick + start, near)))
    features.fast_over_after = log_ratio(fast, highest(span(signal.fast, tick + start, near)))
    features.fast_over_just_after = log_ratio(fast, highest(span(signal.fast, tick + start, near // 2)))
    features.fast_over_last_beat = log_ratio(fast, quality.last_fast)
    features.fast_over_slow = log_ratio(fast, slow)
    features.steadiness = quality.steadiness
    ecg = span(signal.ecg, (tick - 7) * TICK_SAMPLES, 15 * TICK_SAMPLES)
    features.step_over_slow = log_ratio(abs(ecg[0] - ecg[len(ecg) - 1]) + 0.3 * slow, slow)
    features.kink_over_fast = log_ratio(highest(span(signal.sharpness, (tick - 1) // HOP_TICKS, 2)), fast)
    features.no_spike = math.sqrt(highest(span(signal.no_spike, tick // HOP_TICKS - 1, 3))) / 3
    ecg = span(signal.ecg, (tick - 12) * TICK_SAMPLES, 30 * TICK_SAMPLES)
    t_wave = mean(ecg[22 * TICK_SAMPLES :]) - mean(ecg[: 6 * TICK_SAMPLES])
    features.t_wave_over_slow = log_ratio(abs(t_wave) + 0.05 * slow, 0.3 * slow)
