"""The waveform stage: ventricular rhythms from the signal itself, twice a second, whether or not it holds beats.

"The classifiers" in docs/methods.md has the method. Nothing here depends on an alarm limit.
"""

import math
from collections.abc import Sequence

from qtvlive.engine.beats.dominance import SLOW_RR_S
from qtvlive.engine.beats.history import (
    LeadHistory,
    RecentBeats,
    beat_number,
    newest_beat,
)
from qtvlive.engine.beats.labels import Labels
from qtvlive.engine.beats.quality import CLEARLY_ALIKE, LeadQuality
from qtvlive.engine.beats.safeguards import Unchanged, are_faint, is_flutter, steadied
from qtvlive.engine.beats.stillness import is_dead
from qtvlive.engine.jit import hop_kernel, kernel
from qtvlive.engine.models.network import Network, convolve, evaluate, log_inputs, probability
from qtvlive.engine.records import Record, Vector, floats
from qtvlive.engine.rhythm.runs import RUN_MEMORY_S, Runs
from qtvlive.engine.rhythm.wave_view import (
    WAVE_OUTPUTS,
    WAVE_STEPS,
    WaveView,
    show_wave,
)
from qtvlive.engine.rhythm.waveform_features import (
    SHORTEST_CYCLE,
    SUREST,
    WINDOW_TICKS,
    RhythmFeatures,
    WaveFeatures,
    beats_in_window,
    describe_beats,
    describe_run,
    describe_wave,
    likeness_of_beats,
    read_answers,
)
from qtvlive.engine.signal.envelopes import ticks_ready
from qtvlive.engine.signal.state import BRIDGED, LeadSignal
from qtvlive.engine.timing import HOP_TICKS, RATE_HZ, TICK_S, TICK_SAMPLES, hops
from qtvlive.engine.vectors import clipped_mean, copy, lowest, span

EVERY_HOPS = hops(512)
LEAST_GAP, MOST_GAP = 0.07, 0.45  # shares of the window: under the first, it counts as whole
UNFIT, DEAD, ALIVE = range(3)  # a lead has a say only if no other ranks higher
LONGEST_VT_CYCLE_S = 0.45  # slower, the detector tells beat from T wave unaided
REGULAR = 0.6  # a peak of the autocorrelation; tuned
PLAIN_BEATS, PLAIN_SNR, PLAIN_WIDTH_MS, PLAIN_NARROW_RR_S = 4, 4.0, 95.0, 0.4  # cautious: they only save time
SECOND_LOOK_HOPS, SURELY_NOT = hops(4096), 0.05  # for the patient's own beats, if they are fast or a lead is unreadable
PLAIN, STEADY, UNCLEAR = range(3)
UNLIKELY = 0.25
NOISY_STEP, USUAL_STEP = 1 / 16, 1 / 120  # per judgement
UNREADABLE_STEP = 0.5  # per judgement, so that a lead's trust follows within about a second


class Waveform(Record):
    due_hop: int
    judged_hop: int
    fresh: bool  # it was judged in this hop
    unfit: bool  # every lead has lost too much to be judged
    whole: bool  # the wildest lead has lost next to nothing
    ventricular: float  # probabilities, or NaN where the leads cannot tell
    fibrillating: float
    genuine: float  # that the newest run, by the standard limits, is no artefact
    any_genuine: float  # the same for the newest run of any rate and length
    cycle_s: float  # of a regular ventricular rhythm, or 0
    compressions: float  # log odds
    usual_level: float  # of `level_over_qrs`
    unchanged: Unchanged
    features: RhythmFeatures
    one: WaveFeatures
    shown: WaveView
    answers: Vector = floats(2, WAVE_STEPS * WAVE_OUTPUTS)
    scratch: Vector = floats(2, WINDOW_TICKS)


@hop_kernel
def judge_waveform(
    waveform: Waveform,
    unreadable: Vector,
    signals: Sequence[LeadSignal],
    qualities: Sequence[LeadQuality],
    history: RecentBeats,
    pasts: Sequence[LeadHistory],
    labels: Labels,
    standard_runs: Runs,
    any_runs: Runs,
    wave_network: Network,
    network: Network,
    hops_done: int,
    sighted: bool,
    wary: bool,
) -> None:
    """`unreadable` is kept for each lead: the probability that it shows no heartbeat.

    Orderly beats spare the models, but not in VF or while the engine is `wary` after an arrest.
    """
    waveform.fresh = sighted and hops_done >= waveform.due_hop
    if not waveform.fresh:
        return
    features, end, calm = waveform.features, ticks_ready(hops_done), waveform.ventricular < SURELY_NOT
    order = UNCLEAR if wary or waveform.ventricular > 0.5 else _orderliness(history, end)
    waveform.due_hop, waveform.unfit = (hops_done // EVERY_HOPS + 1) * EVERY_HOPS, False
    waveform.ventricular = waveform.fibrillating = waveform.genuine = waveform.any_genuine = waveform.cycle_s = 0.0
    waveform.compressions = -SUREST
    features.noisy += NOISY_STEP * (lowest(unreadable) - features.noisy)
    soon = hops_done < waveform.judged_hop + SECOND_LOOK_HOPS
    for index in range(len(signals) * (order == PLAIN)):
        unreadable[index] *= 1.0 if unreadable[index] > 0.5 else UNREADABLE_STEP
    if (order == PLAIN and (soon or max(unreadable) < 0.5)) or (order == STEADY and calm and soon):
        steadied(waveform.unchanged, 0.0, history, float(end * TICK_SAMPLES))
        features.usually_ventricular *= 1 - USUAL_STEP
        return
    waveform.judged_hop = hops_done
    rank = _describe_leads(waveform, unreadable, signals, qualities, history, pasts, wave_network, hops_done)
    if order == PLAIN:
        return
    waveform.unfit = rank == UNFIT
    if not waveform.unfit:
        describe_beats(features, history, labels, beats_in_window(history, end))
        describe_run(features.run, history, labels, standard_runs, waveform.answers, end)
        features.level_over_usual = features.wild.level_over_qrs - waveform.usual_level
        log_inputs(network, float(end * TICK_SAMPLES), features.vector)
        _conclude(waveform, evaluate(network, features.vector), history, end)
        if are_faint(signals, qualities, end - WINDOW_TICKS, WINDOW_TICKS):
            waveform.ventricular = waveform.fibrillating = waveform.cycle_s = 0.0
        if any_runs.age_s < RUN_MEMORY_S:
            describe_run(features.run, history, labels, any_runs, waveform.answers, end)
            waveform.any_genuine = probability(evaluate(network, features.vector)[2])
    if not waveform.whole and not waveform.ventricular > 0.5:  # a gap looks like rest, so it is no evidence against
        waveform.ventricular = waveform.fibrillating = math.nan


@kernel
def _conclude(waveform: Waveform, log_odds: Vector, history: RecentBeats, end: int) -> None:
    features, wild = waveform.features, waveform.features.wild
    cycle_s = TICK_S * SHORTEST_CYCLE * math.exp(wild.period)
    waveform.ventricular = steadied(waveform.unchanged, probability(log_odds[0]), history, float(end * TICK_SAMPLES))
    fibrillating = 1.0 if is_flutter(cycle_s, wild.repetition, wild.kurtosis) else probability(log_odds[1])
    waveform.fibrillating, waveform.genuine = min(waveform.ventricular, fibrillating), probability(log_odds[2])
    waveform.compressions = (wild.compressions + features.calm.compressions) / 2
    if waveform.ventricular < UNLIKELY:  # a VT that is nearly missed must not become the usual
        features.usually_ventricular += USUAL_STEP * (probability(wild.ventricular) - features.usually_ventricular)
        waveform.usual_level += 4 * USUAL_STEP * features.level_over_usual
    if waveform.ventricular > 0.5 and wild.repetition > REGULAR and cycle_s < LONGEST_VT_CYCLE_S:
        waveform.cycle_s = cycle_s


@kernel
def _describe_leads(
    waveform: Waveform,
    unreadable: Vector,
    signals: Sequence[LeadSignal],
    qualities: Sequence[LeadQuality],
    history: RecentBeats,
    pasts: Sequence[LeadHistory],
    network: Network,
    hops_done: int,
) -> int:
    """The calmest and the wildest of the leads that are fittest to judge. Returns their rank."""
    features, one, end, best = waveform.features, waveform.one, ticks_ready(hops_done), UNFIT
    waveform.whole = False
    for index in range(len(signals)):
        lost = _lost_share(signals[index], end)
        rank = DEAD if len(signals) > 1 and is_dead(qualities[index], signals[index], hops_done) else ALIVE
        if lost >= MOST_GAP or rank < best:
            continue
        show_wave(waveform.shown, signals[index], end)
        answers = convolve(network, waveform.shown.inputs, WAVE_STEPS)
        read_answers(one, answers)
        unreadable[index] += UNREADABLE_STEP * (probability(one.unreadable) - unreadable[index])
        describe_wave(one, waveform.scratch, signals[index], qualities[index], end)
        one.like_dominant = likeness_of_beats(history, pasts[index], beats_in_window(history, end))
        if rank > best or _disorder(one) < _disorder(features.calm):
            copy(one.vector, features.calm.vector)
            copy(answers, waveform.answers[0])
        if rank > best or one.ventricular > features.wild.ventricular:
            copy(one.vector, features.wild.vector)
            copy(answers, waveform.answers[1])
            waveform.whole = lost < LEAST_GAP
        best = rank
    return best


@kernel
def _disorder(wave: WaveFeatures) -> float:
    """A lead that cannot be read has no say while another can."""
    return probability(wave.ventricular) + 2 * probability(wave.unreadable)


@kernel
def _lost_share(signal: LeadSignal, end: int) -> float:
    return clipped_mean(span(signal.damage, (end - WINDOW_TICKS) // HOP_TICKS, WINDOW_TICKS // HOP_TICKS + 1), BRIDGED)


@kernel
def _orderliness(history: RecentBeats, end: int) -> int:
    """PLAIN for the patient's own beats, clear, current, and slow or narrow, with single others among them."""
    if end * TICK_SAMPLES - newest_beat(history).position > (1.5 * history.rr_s + 0.5) * RATE_HZ:
        return UNCLEAR
    narrow, order, was_odd = history.templates[history.dominant].width_ms < PLAIN_WIDTH_MS, PLAIN, False
    unlike = 0
    for back in range(1, PLAIN_BEATS + 1):
        beat = beat_number(history, history.count - back)
        other = beat.like_dominant < CLEARLY_ALIKE or beat.snr < PLAIN_SNR
        odd = other or beat.interval_s < (PLAIN_NARROW_RR_S if narrow else SLOW_RR_S)
        order, was_odd, unlike = STEADY if odd and was_odd else order, odd, unlike + other
    return UNCLEAR if order == STEADY and unlike > 1 else order
