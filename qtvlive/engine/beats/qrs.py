"""The detector stage: QRS detection on all leads at once ("Beats" in docs/methods.md).

A third of a second after a candidate, it is judged, once and for all, on its size, its surroundings, its likeness to
known templates and its timing. Unlike a threshold detector, this one never searches back.
"""

import math
from collections.abc import Sequence

from qtvlive.engine.beats.candidates import DECISION_TICKS, HUMP_TICKS, is_hump, stands_out, strength
from qtvlive.engine.beats.dominance import is_established, is_paced
from qtvlive.engine.beats.history import LeadHistory, RecentBeats, knows_beats, newest_beat
from qtvlive.engine.beats.matching import Match, match_templates
from qtvlive.engine.beats.qrs_features import QrsFeatures, QrsLeadFeatures, describe_candidate
from qtvlive.engine.beats.quality import (
    CLEARLY_ALIKE,
    LEARNING_TICKS,
    SOMEWHAT_ALIKE,
    LeadQuality,
    best_lead,
    guess_levels,
    learn_levels,
    measure_background,
    weigh_leads,
)
from qtvlive.engine.beats.safeguards import Echo, is_echo, is_p_wave
from qtvlive.engine.beats.stillness import distrust_dead_leads, recover_levels
from qtvlive.engine.jit import hop_kernel, kernel
from qtvlive.engine.models.network import Network, evaluate, log_inputs, probability
from qtvlive.engine.records import Record, Vector, floats
from qtvlive.engine.signal.envelopes import envelope_peak, ticks_ready
from qtvlive.engine.signal.state import ABSENT, LeadSignal, damage_between
from qtvlive.engine.timing import HOP_SAMPLES, HOP_TICKS, RATE_HZ, RING_TICKS, TICK_SAMPLES, samples
from qtvlive.engine.vectors import TINY, store

REFRACTORY_SAMPLES = samples(180)  # a little under the ventricles', so that flutter at 300 bpm is still counted
SOONEST_TWIN_SAMPLES = samples(120)  # or every other beat of a still faster rhythm would pass for half the rate
CYCLE_SHARE = 0.75  # in a regular VT, each cycle holds one beat
SAFEGUARD_CONFIDENCE = 0.97  # of a beat that a safeguard vouches for: enough for every later stage to believe it
OVERDUE = 1.5  # usual intervals: halfway to a dropped beat
UNSURE_WAIT_S, LOST_WAIT_S = 2.0, 3.0  # without a beat, before the levels are doubted; the second is a pause
BACKGROUND_EVERY_HOPS = 2  # it is a mean over 24
MOST_SNR = 50.0  # so that one noiseless lead does not speak for the others


class Candidate(Record):
    centre: int
    match: Match
    confidence: float
    snr: float
    strength: float


class Detector(Record):
    strength: Vector = floats(2 * RING_TICKS)
    cursor: int  # the next tick to be judged; 0 until there is enough signal to start
    hops_seen: int
    signal_hops: int
    echo: Echo
    candidate: Candidate
    features: QrsFeatures
    lead_features: QrsLeadFeatures


@hop_kernel
def find_beat(
    detector: Detector,
    qualities: Sequence[LeadQuality],
    signals: Sequence[LeadSignal],
    hops_done: int,
    network: Network,
    history: RecentBeats,
    pasts: Sequence[LeadHistory],
    vt_cycle_s: float,
    last_silence_s: float,
    unreadable: Vector,
    returned: bool,
    compressions: bool,
) -> bool:
    """Move the cursor on until `detector.candidate` is a beat (True), or it has caught up with the signal.

    `vt_cycle_s` is that of a regular ventricular rhythm, or 0. `last_silence_s` went before the last confident beat.
    `unreadable` is, for each lead, the probability that it shows no heartbeat. `returned` while a lead that was off
    has yet to show the patient's beat, and so may have another size. Under `compressions`, only that beat is believed.
    """
    if detector.hops_seen < hops_done:
        detector.hops_seen = hops_done
        _prepare(detector, qualities, signals, history, pasts, returned)
    while 0 < detector.cursor < ticks_ready(hops_done) - DECISION_TICKS:
        tick = detector.cursor
        detector.cursor += 1
        if tick % HOP_TICKS == 0:
            weigh_leads(qualities, signals, unreadable, tick + HUMP_TICKS)
        store(detector.strength, tick + HUMP_TICKS, strength(qualities, signals, tick + HUMP_TICKS))
        if not (is_hump(detector.strength, tick) and weigh_leads(qualities, signals, unreadable, tick)):
            continue
        candidate = detector.candidate
        candidate.centre = tick * TICK_SAMPLES + TICK_SAMPLES // 2
        since = candidate.centre - newest_beat(history).position if history.count else math.inf
        refractory = since < max(SOONEST_TWIN_SAMPLES, CYCLE_SHARE * vt_cycle_s * RATE_HZ)
        if refractory or not stands_out(qualities, signals, tick):
            continue
        match_templates(candidate.match, qualities, signals, history, pasts, candidate.centre)
        if since < REFRACTORY_SAMPLES and not _follows_its_twin(history, candidate.match):
            continue
        stalled = since > OVERDUE * history.rr_s * RATE_HZ or last_silence_s > LOST_WAIT_S or returned
        unknown, relearning = (
            candidate.match.like_dominant < CLEARLY_ALIKE,
            history.knew_beats and not knows_beats(history),
        )
        if (stalled or relearning) and unknown and is_p_wave(qualities, signals, tick, returned or not stalled):
            continue
        if compressions and not is_established(history, candidate.match.like_dominant):
            continue
        if _judge(detector, qualities, signals, unreadable, network, history, tick, since / RATE_HZ):
            _learn(candidate, qualities, signals, tick)
            return True
    return False


@hop_kernel
def _prepare(
    detector: Detector,
    qualities: Sequence[LeadQuality],
    signals: Sequence[LeadSignal],
    history: RecentBeats,
    pasts: Sequence[LeadHistory],
    returned: bool,
) -> None:
    """Once a hop: measure the leads' backgrounds, and start the search when there is enough signal to scale it."""
    ready, now, present = ticks_ready(detector.hops_seen), float(detector.hops_seen * HOP_SAMPLES), False
    waited_s = (now - newest_beat(history).position) / RATE_HZ
    unsure = not knows_beats(history) and waited_s > UNSURE_WAIT_S
    # Pacing spikes that no longer capture must not set the scale.
    resized = returned and waited_s > UNSURE_WAIT_S and not is_paced(history, history.templates[history.dominant])
    for index in range(len(signals)):
        quality, signal = qualities[index], signals[index]
        here = damage_between(signal, now, now) < ABSENT
        present = present or here
        unknown = quality.fast_level < TINY or pasts[index].beats[history.dominant] == 0
        if here and (unsure or unknown or resized):
            guess_levels(quality, signal, ready)
        elif here and waited_s > LOST_WAIT_S and detector.signal_hops * HOP_TICKS >= LEARNING_TICKS:
            recover_levels(quality, signal, detector.hops_seen)
        if unsure or detector.hops_seen % BACKGROUND_EVERY_HOPS == 0:
            measure_background(quality, signal, ready)
    if len(signals) > 1 and waited_s > UNSURE_WAIT_S:
        distrust_dead_leads(qualities, signals, detector.hops_seen)
    detector.signal_hops = detector.signal_hops + 1 if present else 0
    if detector.cursor == 0 and detector.signal_hops * HOP_TICKS >= LEARNING_TICKS:
        detector.cursor = max(ready - LEARNING_TICKS + HUMP_TICKS, 1)


@kernel
def _judge(
    detector: Detector,
    qualities: Sequence[LeadQuality],
    signals: Sequence[LeadSignal],
    unreadable: Vector,
    network: Network,
    history: RecentBeats,
    tick: int,
    since_s: float,
) -> bool:
    candidate, match, features = detector.candidate, detector.candidate.match, detector.features
    describe_candidate(features, detector.lead_features, qualities, signals, history, match.template, tick, since_s)
    features.unreadable = unreadable[best_lead(qualities)]
    log_inputs(network, float(candidate.centre), features.vector)
    candidate.confidence = probability(evaluate(network, features.vector)[0])
    quality, signal = qualities[best_lead(qualities)], signals[best_lead(qualities)]
    if candidate.confidence >= 0.5:
        detector.echo.repeats = 0
        return True
    candidate.confidence = SAFEGUARD_CONFIDENCE
    return is_echo(detector.echo, quality, signal, tick, detector.hops_seen, knows_beats(history))


@kernel
def _follows_its_twin(history: RecentBeats, match: Match) -> bool:
    return min(match.like_dominant, newest_beat(history).like_dominant) > SOMEWHAT_ALIKE


@kernel
def _learn(beat: Candidate, qualities: Sequence[LeadQuality], signals: Sequence[LeadSignal], tick: int) -> None:
    beat.snr, beat.strength = 0.0, 0.0
    for index in range(len(signals)):
        quality = qualities[index]
        if quality.weight > 0:
            beat.snr += quality.weight * min(quality.snr, MOST_SNR)
            beat.strength += quality.weight * envelope_peak(signals[index].slow, tick) / (quality.slow_level + TINY)
            learn_levels(quality, signals[index], tick)
