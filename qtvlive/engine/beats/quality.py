"""How far each lead can be trusted at this moment: its QRS level against the background between beats."""

import math
from collections.abc import Sequence

from qtvlive.engine.jit import hop_kernel, kernel
from qtvlive.engine.records import Record, Vector
from qtvlive.engine.signal.envelopes import envelope_peak
from qtvlive.engine.signal.state import ABSENT, LeadSignal, damage_between
from qtvlive.engine.timing import HOP_TICKS, TICK_SAMPLES, samples, ticks
from qtvlive.engine.vectors import TINY, clip, clipped_mean, copy, highest, mean, span

BACKGROUND_TICKS = ticks(1536)  # mostly rest at any rate, yet short enough to follow a burst of noise
LEARNING_TICKS = ticks(2400)  # holds a beat from 25 bpm up
GUARD_SAMPLES = samples(100)  # half the widest QRS
AMPLE_SNR = 12.0  # more than this earns no more weight
LEVEL_STEP, STEADINESS_STEP, KNOWN_STEP = 0.15, 0.25, 0.1  # per beat: each follows 4 to 10 beats
SAME_QRS, CLEARLY_ALIKE, SOMEWHAT_ALIKE = 0.96, 0.9, 0.7  # correlations with a template; tuned
BURST_SHARE = 0.3  # tuned
FIRST_STEADINESS = 0.8  # so that a lead that has proved itself outweighs a new one
DISPLACED_MV, DISPLACED_QRS = 1.5, 1.5  # more than breathing moves a baseline; the second is about a QRS's height
LEAST_TRUST = 0.1  # of a lead that is displaced or unreadable
STAND_IN_WEIGHT = 0.04  # small, so that any useful second lead outweighs it


class LeadQuality(Record):
    """The detector's view of one lead."""

    fast_level: float
    slow_level: float
    fast_noise: float
    slow_noise: float
    last_fast: float
    known_fast: float  # of the dominant beat, when it was last seen clearly
    known_slow: float
    known_sharpness: float
    baseline: float  # at the recent beats
    usual_likeness: float  # of the dominant beats to their template
    snr: float
    steadiness: float  # how well it has repeated known templates
    weight: float
    like_dominant: float  # of the newest candidate
    like_template: float


@hop_kernel
def measure_background(quality: LeadQuality, signal: LeadSignal, ready_ticks: int) -> None:
    fast = span(signal.fast, ready_ticks - BACKGROUND_TICKS, BACKGROUND_TICKS)
    slow = span(signal.slow, ready_ticks - BACKGROUND_TICKS, BACKGROUND_TICKS)
    fast_mean, slow_mean = mean(fast), mean(slow)
    quality.fast_noise, quality.slow_noise = background(fast, fast_mean), background(slow, slow_mean)
    # A short violent burst is shaved off like a beat, so the plain means count too.
    noise = max(quality.fast_noise * quality.slow_noise, BURST_SHARE**2 * fast_mean * slow_mean)
    quality.snr = math.sqrt(quality.fast_level * quality.slow_level / (noise + TINY * TINY))


@kernel
def background(envelope: Vector, its_mean: float) -> float:
    """A mean from which the beats have been shaved."""
    return clipped_mean(envelope, clipped_mean(envelope, its_mean))


@kernel
def guess_levels(quality: LeadQuality, signal: LeadSignal, ready_ticks: int) -> None:
    """Until beats are known, the largest recent wave stands for the QRS."""
    quality.fast_level = highest(span(signal.fast, ready_ticks - LEARNING_TICKS, LEARNING_TICKS))
    quality.slow_level = highest(span(signal.slow, ready_ticks - LEARNING_TICKS, LEARNING_TICKS))
    quality.last_fast = quality.fast_level
    quality.steadiness = FIRST_STEADINESS


@kernel
def displacement(quality: LeadQuality, signal: LeadSignal, position: int) -> float:
    """How far the trace lies from its usual baseline, if that is further than a heart or a breath takes it; or 0."""
    away = abs(float(span(signal.ecg, position, 1)[0]) - quality.baseline)
    return away if away > max(DISPLACED_MV, DISPLACED_QRS * (quality.known_slow or quality.slow_level)) else 0.0


@hop_kernel
def weigh_leads(qualities: Sequence[LeadQuality], signals: Sequence[LeadSignal], unreadable: Vector, tick: int) -> bool:
    """Share out a weight of 1 among the leads that have signal at a tick. False if none has."""
    total, position = 0.0, float(tick * TICK_SAMPLES)
    for index in range(len(qualities)):
        quality = qualities[index]
        present = damage_between(signals[index], position - GUARD_SAMPLES, position + GUARD_SAMPLES) < ABSENT
        trust = clip(quality.snr, 0.01, AMPLE_SNR) * max(quality.steadiness, 0.2) ** 2
        trust *= max(1 - unreadable[index], LEAST_TRUST)  # electrode pops are as sharp and as alike as beats
        if displacement(quality, signals[index], tick * TICK_SAMPLES - 2 * GUARD_SAMPLES):
            trust *= LEAST_TRUST  # a saturated amplifier is very quiet
        quality.weight = trust * trust if present and quality.fast_level > 0 else 0.0
        total += quality.weight
    for quality in qualities:
        quality.weight /= total + TINY
    return total > 0


@kernel
def best_lead(qualities: Sequence[LeadQuality]) -> int:
    best = 0
    for index in range(len(qualities)):
        if qualities[index].weight > qualities[best].weight:
            best = index
    return best


@kernel
def pool_lead(features: Vector, weight: float, best_weight: float, is_best: bool, best: Vector, others: Vector) -> None:
    """A network sees the best lead's features and the weighted mean of the others', so any lead count will do.

    The best lead has a small part in that mean too, so that it stands in for others that are useless or absent.
    """
    share = (STAND_IN_WEIGHT if is_best else weight) / (1 - best_weight + STAND_IN_WEIGHT)
    for i in range(len(features)):
        others[i] += share * features[i]
    if is_best:
        copy(features, best)


@kernel
def learn_levels(quality: LeadQuality, signal: LeadSignal, tick: int) -> None:
    """Follow a beat by a bounded step, so that no spike can harm the levels."""
    quality.last_fast, slow = envelope_peak(signal.fast, tick), envelope_peak(signal.slow, tick)
    step = LEVEL_STEP * (1.0 if quality.like_template > SOMEWHAT_ALIKE else 0.3)
    quality.fast_level *= 1 + step * min(quality.last_fast / quality.fast_level - 1, 1.0)
    quality.slow_level *= 1 + step * min(slow / (quality.slow_level + TINY) - 1, 1.0)
    likeness = max(quality.like_template, quality.like_dominant, 0.0)
    quality.steadiness += STEADINESS_STEP * (likeness - quality.steadiness)
    if quality.like_dominant > CLEARLY_ALIKE or quality.usual_likeness == 0:
        before = span(signal.ecg, tick * TICK_SAMPLES - GUARD_SAMPLES, 1)[0]
        quality.baseline += STEADINESS_STEP * (before - quality.baseline)
    if quality.like_dominant > CLEARLY_ALIKE:
        step = KNOWN_STEP if quality.usual_likeness > 0 else 1.0  # a size from before a relearning is a stopgap
        quality.usual_likeness += step * (quality.like_dominant - quality.usual_likeness)
        quality.known_fast += step * (quality.last_fast - quality.known_fast)
        quality.known_slow += step * (slow - quality.known_slow)
        quality.known_sharpness += step * (span(signal.sharpness, tick // HOP_TICKS, 1)[0] - quality.known_sharpness)
