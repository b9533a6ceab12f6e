"""What the rhythm model is told about the last three seconds. An `x_over_y` is a log.

A normal rhythm is spiky and rests between beats; flutter and fibrillation never rest, and keep to a narrow band.
"""

import math

from qtvlive.engine.beats.dominance import LASTING_BEATS
from qtvlive.engine.beats.history import LeadHistory, RecentBeats, beat_number, slot
from qtvlive.engine.beats.labels import Labels, label_number
from qtvlive.engine.beats.quality import LeadQuality, background
from qtvlive.engine.jit import kernel
from qtvlive.engine.models.contract import Contract
from qtvlive.engine.records import Features, Vector
from qtvlive.engine.rhythm.runs import RUN_MEMORY_S, Runs
from qtvlive.engine.rhythm.wave_view import (
    IN_COMPRESSIONS,
    IN_FIBRILLATION,
    IN_VENTRICULAR_RHYTHM,
    UNREADABLE,
    WAVE_OUTPUTS,
    WAVE_STEPS,
    WAVE_TICKS,
)
from qtvlive.engine.signal.state import LeadSignal
from qtvlive.engine.timing import HOP_TICKS, TICK_SAMPLES, ticks
from qtvlive.engine.vectors import TINY, clip, dot, fill, highest, log_ratio, mean, remove_trend, running_mean, span

WINDOW_TICKS = ticks(3072)  # five cycles of the slowest VT
WANDER_TICKS = ticks(240)  # to each side
SHORTEST_CYCLE, LONGEST_CYCLE = ticks(110), ticks(640)  # from fast fibrillation to slow VT
SUREST = 5.0  # log odds
RUN_BEATS = 6  # about what the window holds


class WaveFeatures(Features):
    # The wave model's log odds, as means over the window or a part of it:
    ventricular: float
    newly_ventricular: float
    fibrillating: float
    unreadable: float
    compressions: float
    kurtosis: float
    frequency: float
    bandwidth: float
    restlessness: float
    fast_restlessness: float
    fast_over_slow: float
    repetition: float
    period: float
    trough: float
    envelope_repetition: float
    envelope_period: float
    level_over_qrs: float
    start_over_level: float
    end_over_level: float
    height_over_slope: float
    steadiness: float
    like_dominant: float


class BeatFeatures(Features):
    """Means over the window's beats."""

    confidence: float
    like_template: float
    ventricular: float
    width: float
    unevenness: float
    repeating: float
    interval: float
    spiked: float
    template_beats: float
    count: float


class RunFeatures(Features):
    """Of the newest run of beats labelled ventricular. A true one is big, wide, even, and repeats its template."""

    length: float
    rate: float
    ventricular: float
    confidence: float
    like_template: float
    like_dominant: float
    width_over_dominant: float
    unevenness: float
    snr: float
    calm_ventricular: float  # the wave model's log odds while it lasted
    wild_ventricular: float
    calm_unreadable: float
    wild_unreadable: float


class RhythmFeatures(Features):
    calm: WaveFeatures  # the lead that best shows a normal rhythm, which then speaks against the other
    wild: WaveFeatures  # the lead that looks most ventricular
    beats: BeatFeatures
    dominant_width: float
    dominant_interval: float
    irregularity: float
    noisy: float  # of the last 8 s, in every lead. Noise that goes on will sooner or later look like VF
    # Of the last minute outside VT and VF. A tiny QRS under noise looks a little like VF all the time.
    usually_ventricular: float
    level_over_usual: float
    knows_slow: float  # without that, a wide tachycardia has nothing to be compared with
    run: RunFeatures


RHYTHM_CONTRACT = Contract("rhythm", RhythmFeatures.names, ("ventricular", "fibrillating", "genuine"))


@kernel
def describe_wave(features: WaveFeatures, scratch: Vector, signal: LeadSignal, quality: LeadQuality, end: int) -> None:
    first, wave, envelope = end - WINDOW_TICKS, scratch[0], scratch[1]
    fast, slow = span(signal.fast, first, WINDOW_TICKS), span(signal.slow, first, WINDOW_TICKS)
    _band_limit(signal, first, scratch[1], wave)
    power, top, level = dot(wave, wave) + TINY * TINY, highest(slow), mean(slow)
    fourth, rises, bends = 0.0, TINY * TINY, 0.0
    for i in range(1, WINDOW_TICKS - 1):
        fourth += (wave[i] * wave[i] / power) ** 2
        rises += (wave[i] - wave[i - 1]) ** 2
        bends += (wave[i - 1] + wave[i + 1] - 2 * wave[i]) ** 2
    features.kurtosis = log_ratio(fourth * WINDOW_TICKS, 3.0)
    features.frequency = log_ratio(rises, 0.3 * power)
    features.bandwidth = log_ratio(bends * power, 2 * rises * rises)
    features.restlessness = log_ratio(background(slow, level), 0.2 * top)
    features.fast_restlessness = log_ratio(background(fast, mean(fast)), 0.2 * highest(fast))
    features.fast_over_slow = log_ratio(mean(fast), level)
    features.repetition, features.period, features.trough = _repetition(wave)
    remove_trend(fast, envelope)
    features.envelope_repetition, features.envelope_period, _ = _repetition(envelope)
    features.level_over_qrs = log_ratio(level, 0.3 * (quality.known_slow or quality.slow_level))
    third = WINDOW_TICKS // 3
    features.start_over_level = log_ratio(mean(slow[:third]), level)
    features.end_over_level = log_ratio(mean(slow[2 * third :]), level)
    features.height_over_slope = log_ratio(math.sqrt(power / WINDOW_TICKS), level)
    features.steadiness = quality.steadiness


@kernel
def read_answers(features: WaveFeatures, answers: Vector) -> None:
    first = WAVE_TICKS - WINDOW_TICKS
    features.ventricular = mean_answer(answers, IN_VENTRICULAR_RHYTHM, first, WAVE_TICKS)
    features.newly_ventricular = mean_answer(answers, IN_VENTRICULAR_RHYTHM, first + WINDOW_TICKS // 2, WAVE_TICKS)
    features.fibrillating = mean_answer(answers, IN_FIBRILLATION, first, WAVE_TICKS)
    features.unreadable = mean_answer(answers, UNREADABLE, first, WAVE_TICKS)
    features.compressions = mean_answer(answers, IN_COMPRESSIONS, first, WAVE_TICKS)


@kernel
def mean_answer(answers: Vector, answer: int, first_tick: int, end_tick: int) -> float:
    """Bounded, so that no one moment decides."""
    first = min(max(first_tick // HOP_TICKS, 0), WAVE_STEPS - 1)
    end, total = min(max(end_tick // HOP_TICKS, first + 1), WAVE_STEPS), 0.0
    for step in range(first, end):
        total += clip(answers[step * WAVE_OUTPUTS + answer * HOP_TICKS + 1], -SUREST, SUREST)
    return total / (end - first)


@kernel
def _band_limit(signal: LeadSignal, first: int, coarse: Vector, wave: Vector) -> None:
    """The window, a value a tick, less its running mean."""
    ecg = span(signal.ecg, first * TICK_SAMPLES, WINDOW_TICKS * TICK_SAMPLES)
    for i in range(WINDOW_TICKS):
        coarse[i] = ecg[TICK_SAMPLES * i] + ecg[TICK_SAMPLES * i + 2] - 2 * ecg[0]
    running_mean(coarse, WANDER_TICKS, wave)
    for i in range(WINDOW_TICKS):
        wave[i] = (coarse[i] - wave[i]) / 2


@kernel
def _repetition(wave: Vector) -> tuple[float, float, float]:
    """The highest peak of the autocorrelation, the log of its lag, and the deepest trough."""
    scale, best, period, trough = 1 / (dot(wave, wave) + TINY * TINY), -0.2, LONGEST_CYCLE, 0.0
    earlier, before = 1.0, 1.0
    for lag in range(1, LONGEST_CYCLE + 2):
        here = scale * dot(wave[lag:], wave)
        if lag > SHORTEST_CYCLE and earlier < before >= here and before > best + 0.05:
            best, period = before, lag - 1
        earlier, before, trough = before, here, min(trough, here)
    return best, math.log(period / SHORTEST_CYCLE), trough


@kernel
def beats_in_window(history: RecentBeats, end: int) -> int:
    count, start = 0, (end - WINDOW_TICKS) * TICK_SAMPLES
    while count < history.count and beat_number(history, history.count - 1 - count).position > start:
        count += 1
    return count


@kernel
def likeness_of_beats(history: RecentBeats, past: LeadHistory, beats: int) -> float:
    """To the dominant template, in one lead."""
    like = 0.0
    for back in range(1, beats + 1):
        like += max(past.like_dominant[slot(history.count - back)], 0.0) ** 4
    return like / max(beats, 2)


@kernel
def describe_beats(features: RhythmFeatures, history: RecentBeats, labels: Labels, beats: int) -> None:
    """What the detector made of the same seconds. It helps to tell tachycardias apart; fibrillation shows without."""
    means, dominant = features.beats, history.templates[history.dominant]
    fill(means.vector, 0.0)
    for number in range(history.count - 1, history.count - 1 - beats, -1):
        beat, previous = beat_number(history, number), beat_number(history, number - 1)
        template = history.templates[beat.template]
        means.confidence += beat.confidence / beats
        means.like_template += max(beat.like_template, 0.0) ** 4 / beats
        means.ventricular += label_number(labels, number - 1).ventricular / beats  # the newest has no label yet
        means.width += log_ratio(template.width_ms, 100.0) / beats
        means.unevenness += min(abs(log_ratio(beat.interval_s, previous.interval_s)), 0.5) / beats
        means.repeating += 1.0 * (beat.repeats > 1) / beats
        means.interval += log_ratio(min(beat.interval_s, 1.5), 0.5) / beats
        means.spiked += beat.spiked / beats
        means.template_beats += log_ratio(clip(template.beats, 1.0, 20.0), 4.0) / beats
    means.count = beats / 6
    features.dominant_width = log_ratio(dominant.width_ms, 100.0) if dominant.beats else 0.0
    features.dominant_interval = log_ratio(dominant.rr_s, 0.7) if dominant.beats else 0.0
    features.irregularity, features.knows_slow = history.irregularity, min(history.slow_beats / LASTING_BEATS, 1.0)


@kernel
def describe_run(
    features: RunFeatures, history: RecentBeats, labels: Labels, runs: Runs, answers: Vector, end: int
) -> None:
    """`answers` are the wave model's for the calm and the wild lead, up to tick `end`."""
    fill(features.vector, 0.0)
    if runs.age_s >= RUN_MEMORY_S:
        return
    beats, usual_ms = min(runs.last_beats, RUN_BEATS), history.templates[history.dominant].width_ms
    features.length, features.rate = beats / RUN_BEATS, log_ratio(runs.last_bpm, 150.0)
    first = int(beat_number(history, runs.last_end - beats + 1).position) // TICK_SAMPLES - end + WAVE_TICKS
    last = int(beat_number(history, runs.last_end).position) // TICK_SAMPLES - end + WAVE_TICKS
    features.calm_ventricular = mean_answer(answers[0], IN_VENTRICULAR_RHYTHM, first, last)
    features.wild_ventricular = mean_answer(answers[1], IN_VENTRICULAR_RHYTHM, first, last)
    features.calm_unreadable = mean_answer(answers[0], UNREADABLE, first, last)
    features.wild_unreadable = mean_answer(answers[1], UNREADABLE, first, last)
    for number in range(runs.last_end, runs.last_end - beats, -1):
        beat, previous = beat_number(history, number), beat_number(history, number - 1)
        features.ventricular += label_number(labels, number).ventricular / beats
        features.confidence += beat.confidence / beats
        features.like_template += max(beat.like_template, 0.0) ** 4 / beats
        features.like_dominant += max(beat.like_dominant, 0.0) ** 2 / beats
        features.width_over_dominant += log_ratio(history.templates[beat.template].width_ms, usual_ms) / beats
        features.unevenness += min(abs(log_ratio(beat.interval_s, previous.interval_s)), 0.5) / beats
        features.snr += log_ratio(beat.snr, 4.0) / beats
