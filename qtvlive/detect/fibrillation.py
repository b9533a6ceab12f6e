"""Ventricular rhythms from the waveform itself, twice a second, whether or not beats are found in it.

A normal rhythm is spiky and rests between beats; flutter and fibrillation never rest, and keep to a narrow band. The
classifier sees the most and the least orderly lead, so that a normal rhythm in one lead speaks against the other.
"""

import math

from qtvlive.detect.bands import ticks_ready
from qtvlive.detect.history import beat_number, newest_beat
from qtvlive.detect.intake import ABSENT
from qtvlive.detect.network import evaluate, log_odds, next_inputs, probability
from qtvlive.detect.quality import background
from qtvlive.detect.state import RECENT_BEATS, Core, Lead, Leads
from qtvlive.detect.stillness import is_dead
from qtvlive.detect.timing import HOP_TICKS, RATE_HZ, TICK_S, TICK_SAMPLES, hops, ticks
from qtvlive.detect.vectors import TINY, Vector, dot, highest, log_ratio, mean, remove_trend, span
from qtvlive.jit import kernel

EVERY_HOPS = hops(512)
WINDOW_TICKS = ticks(3072)
WANDER_TICKS = ticks(240)  # to each side
SHORTEST_CYCLE, LONGEST_CYCLE = ticks(110), ticks(640)
MOST_GAP = 0.4  # of the window
ALIVE = 2  # counts for more than being whole
LEAD_FEATURES = 17
RESTLESSNESS, REPETITION, PERIOD = 3, 6, 7  # among them
BEAT_INPUT, RUN_INPUT = 2 * LEAD_FEATURES, 2 * LEAD_FEATURES + 13
RUN_MEMORY_S, RUN_BEATS = 1.0, 6
FLUTTER_CYCLE_S, LONGEST_VT_CYCLE_S = 0.25, 0.45
SOME_REPETITION, REGULAR = 0.3, 0.6
DOUBT_FAVOURS_VF = 1.0  # log odds
PLAIN_BEATS, PLAIN_RR_S, PLAIN_WIDTH_MS = 4, 0.6, 95.0


@kernel
def judge_waveform(core: Core, leads: Leads) -> None:
    waveform, end = core.waveform, ticks_ready(core.clock.hop)
    waveform.ventricular, waveform.fibrillating, waveform.genuine, waveform.cycle_s = 0.0, 0.0, 0.0, 0.0
    if _plainly_organised(core, end):
        return
    calm, wild, whole = _describe_leads(core, leads, end)
    if calm < 0:
        waveform.ventricular = waveform.fibrillating = math.nan
        return
    inputs = next_inputs(core.rhythm_network)
    for feature in range(LEAD_FEATURES):
        inputs[feature], inputs[LEAD_FEATURES + feature] = leads[calm].features[feature], leads[wild].features[feature]
    _describe_beats(core, end, inputs[BEAT_INPUT:])
    if core.rhythm.run_age_s < RUN_MEMORY_S:
        _describe_run(core, inputs[RUN_INPUT:])
    evaluate(core.rhythm_network, float(end * TICK_SAMPLES))
    waveform.ventricular = probability(log_odds(core.rhythm_network, 0))
    waveform.genuine = probability(log_odds(core.rhythm_network, 2))
    cycle_s, repetition = (
        TICK_S * SHORTEST_CYCLE * math.exp(leads[wild].features[PERIOD]),
        leads[wild].features[REPETITION],
    )
    flutter = cycle_s < FLUTTER_CYCLE_S and repetition > SOME_REPETITION
    fibrillating = 1.0 if flutter else probability(log_odds(core.rhythm_network, 1) + DOUBT_FAVOURS_VF)
    waveform.fibrillating = min(waveform.ventricular, fibrillating)
    if waveform.ventricular > 0.5 and repetition > REGULAR and cycle_s < LONGEST_VT_CYCLE_S:
        waveform.cycle_s = cycle_s
    if not whole and waveform.ventricular < 0.5:  # a gap looks like rest, so it is no evidence against
        waveform.ventricular = waveform.fibrillating = math.nan


@kernel
def _describe_leads(core: Core, leads: Leads, end: int) -> tuple[int, int, bool]:
    """The calmest and the wildest of the leads that are fittest to judge, or -1; and whether those have no gap."""
    calm, wild, best = -1, -1, 0
    for lead in leads:
        damage = span(lead.damage, (end - WINDOW_TICKS) // HOP_TICKS, WINDOW_TICKS // HOP_TICKS + 1)
        lead.fitness = 0
        if mean(damage) < MOST_GAP * ABSENT:
            lead.fitness = (
                1 + (highest(damage) < ABSENT) + ALIVE * (len(leads) == 1 or not is_dead(lead, core.clock.hop))
            )
        best = max(best, lead.fitness)
    for index in range(len(leads)):
        lead = leads[index]
        if lead.fitness == best > 0:
            _describe_lead(core, lead, end)
            restless = lead.features[RESTLESSNESS]
            calm = index if calm < 0 or restless < leads[calm].features[RESTLESSNESS] else calm
            wild = index if wild < 0 or restless > leads[wild].features[RESTLESSNESS] else wild
    return calm, wild, best % ALIVE == 0


@kernel
def _plainly_organised(core: Core, end: int) -> bool:
    """The patient's own beats, clear, current, and slow or narrow."""
    narrow, newest = core.shapes[core.dominant].width_ms < PLAIN_WIDTH_MS, newest_beat(core)
    if end * TICK_SAMPLES - newest.position > (1.5 * core.detector.rr_s + 0.5) * RATE_HZ:
        return False
    odd = 0
    for back in range(1, PLAIN_BEATS + 1):
        beat = beat_number(core, core.detector.beats - back)
        odd += beat.like_dominant < 0.9 or beat.clarity < 4 or beat.interval_s < (0.4 if narrow else PLAIN_RR_S)
    return odd <= 1


@kernel
def _describe_lead(core: Core, lead: Lead, end: int) -> None:
    first, features = end - WINDOW_TICKS, lead.features
    fast, slow = span(lead.fast, first, WINDOW_TICKS), span(lead.slow, first, WINDOW_TICKS)
    wave = core.scratch[0][:WINDOW_TICKS]
    _band_limit(lead, first, core.scratch[1][:WINDOW_TICKS], wave)
    power, top, level = dot(wave, wave) + TINY * TINY, highest(slow), mean(slow)
    fourth, rises, bends = 0.0, TINY * TINY, 0.0
    for i in range(1, WINDOW_TICKS - 1):
        fourth += (wave[i] * wave[i] / power) ** 2
        rises += (wave[i] - wave[i - 1]) ** 2
        bends += (wave[i - 1] + wave[i + 1] - 2 * wave[i]) ** 2
    features[0] = log_ratio(fourth * WINDOW_TICKS, 3.0)
    features[1] = log_ratio(rises, 0.3 * power)
    features[2] = log_ratio(bends * power, 2 * rises * rises)
    features[RESTLESSNESS] = log_ratio(background(slow, level), 0.2 * top)
    features[4] = log_ratio(background(fast, mean(fast)), 0.2 * highest(fast))
    features[5] = log_ratio(mean(fast), level)
    features[REPETITION], features[PERIOD], features[8] = _repetition(wave)
    envelope = core.scratch[1][:WINDOW_TICKS]
    remove_trend(fast, envelope)
    features[9], features[10], _ = _repetition(envelope)
    features[11] = log_ratio(level, 0.3 * (lead.known_slow or lead.slow_level))
    third = WINDOW_TICKS // 3
    features[12] = log_ratio(mean(slow[:third]), level)
    features[13] = log_ratio(mean(slow[2 * third :]), level)
    features[14] = log_ratio(math.sqrt(power / WINDOW_TICKS), level)
    features[15] = lead.steadiness
    like, beats = 0.0, _beats_since(core, first)
    for back in range(1, beats + 1):
        like += max(lead.recent_like_dominant[(core.detector.beats - back) & (RECENT_BEATS - 1)], 0.0) ** 4
    features[16] = like / max(beats, 2)


@kernel
def _band_limit(lead: Lead, first: int, coarse: Vector, wave: Vector) -> None:
    """The window, a value a tick, less its running mean."""
    ecg = span(lead.ecg, first * TICK_SAMPLES, WINDOW_TICKS * TICK_SAMPLES)
    for i in range(WINDOW_TICKS):
        coarse[i] = ecg[TICK_SAMPLES * i] + ecg[TICK_SAMPLES * i + 2] - 2 * ecg[0]
    for i in range(WINDOW_TICKS):
        wave[i] = (coarse[i] - mean(coarse[max(i - WANDER_TICKS, 0) : i + WANDER_TICKS + 1])) / 2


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
def _beats_since(core: Core, tick: int) -> int:
    count = 0
    while (
        count < core.detector.beats
        and beat_number(core, core.detector.beats - 1 - count).position > tick * TICK_SAMPLES
    ):
        count += 1
    return count


@kernel
def _describe_beats(core: Core, end: int, inputs: Vector) -> None:
    """What the detector made of the same seconds. It helps to tell tachycardias apart; fibrillation shows without."""
    beats, dominant = _beats_since(core, end - WINDOW_TICKS), core.shapes[core.dominant]
    for back in range(1, beats + 1):
        beat, previous = (
            beat_number(core, core.detector.beats - back),
            beat_number(core, core.detector.beats - back - 1),
        )
        shape = core.shapes[beat.shape]
        inputs[0] += beat.confidence / beats
        inputs[1] += max(beat.like_shape, 0.0) ** 4 / beats
        inputs[2] += previous.ventricular / beats
        inputs[3] += log_ratio(shape.width_ms, 100.0) / beats
        inputs[4] += min(abs(log_ratio(beat.interval_s, previous.interval_s)), 0.5) / beats
        inputs[5] += 1.0 * (beat.run > 1) / beats
        inputs[6] += log_ratio(min(beat.interval_s, 1.5), 0.5) / beats
        inputs[7] += min(shape.spike, 1.0) / beats
        inputs[8] += log_ratio(min(shape.beats, 20.0), 4.0) / beats
    inputs[9] = beats / 6
    inputs[10] = log_ratio(dominant.width_ms, 100.0) if dominant.beats else 0.0
    inputs[11] = log_ratio(dominant.rr_s, 0.7) if dominant.beats else 0.0
    inputs[12] = core.detector.irregularity


@kernel
def _describe_run(core: Core, inputs: Vector) -> None:
    """The newest run of beats labelled ventricular. A true one is big, wide, even, and repeats its shape."""
    rhythm, dominant = core.rhythm, core.shapes[core.dominant]
    beats = min(rhythm.last_run_beats, RUN_BEATS)
    inputs[0], inputs[1] = beats / RUN_BEATS, log_ratio(rhythm.run_bpm, 150.0)
    for back in range(beats):
        beat, previous = (
            beat_number(core, rhythm.last_run_end - back),
            beat_number(core, rhythm.last_run_end - back - 1),
        )
        inputs[2] += beat.ventricular / beats
        inputs[3] += beat.confidence / beats
        inputs[4] += max(beat.like_shape, 0.0) ** 4 / beats
        inputs[5] += max(beat.like_dominant, 0.0) ** 2 / beats
        inputs[6] += log_ratio(core.shapes[beat.shape].width_ms, dominant.width_ms) / beats
        inputs[7] += min(abs(log_ratio(beat.interval_s, previous.interval_s)), 0.5) / beats
        inputs[8] += log_ratio(beat.clarity, 4.0) / beats
