"""Atrial fibrillation, from RR intervals that repeat no pattern and from the absence of P waves.

Ectopy and sinus arrhythmia are irregular too, but one returns to a few intervals and the other changes smoothly. A
small network weighs those signs ("Atrial fibrillation" in docs/methods.md).
"""

import math

from qtvlive.engine import codes
from qtvlive.engine.jit import kernel
from qtvlive.engine.models.contract import Contract
from qtvlive.engine.models.network import Network, evaluate, log_inputs
from qtvlive.engine.records import Features, Record, Vector, floats
from qtvlive.engine.vectors import blend, clip, mean, span, store

RECENT_INTERVALS = 16
MEMORIES = (8, 24, 64)  # in intervals
LEAST_INTERVALS, SHORTEST_INTERVAL_MS, LONGEST_INTERVAL_MS = 12, 230.0, 3000.0
P_WAVE_BEATS, P_WEIGHT = 12, 20.0  # tuned; the second turns a correlation into log odds
# The likeness to a P wave that AF reaches by chance. In a fast heart it is higher, as the last T wave lies there.
CHANCE_P, FAST_CHANCE_P, FAST_MS, FAST_SPAN_MS = 0.5, 0.72, 450.0, 100.0
MOST_P_FOR, SURE_LOG_ODDS = 1.0, 2.0  # noise hides a P wave too, so its absence proves less
PLAIN_P, PLAIN_P_WEIGHT = 0.88, 100.0  # so steady a P wave outweighs any RR series
STARTING_LEAN, STAYING_LEAN = 0.35, 2.0  # log odds; tuned. AF has stretches that are nearly regular
TO_START_S, TO_END_S = 16.0, 12.0  # of sure evidence
PLAINLY_REGULAR = 0.8  # a share of steps under 4%, at which the network need not be asked


class Signs(Features):
    """Each is near 1 when two things are within so many percent of each other, and falls toward 0 beyond."""

    last_1: float
    last_4: float
    last_10: float
    last_25: float
    second_last_2: float
    second_last_6: float
    third_last_2: float
    third_last_6: float
    fourth_last_3: float
    trend_3: float  # this step and the last
    trend_8: float
    any_2: float  # a mean over the recent intervals
    any_6: float
    any_pair: float  # and the ones before them alike too
    nearest_pair: float
    compensated_3: float  # this interval with the last, and the usual one
    # These are no such likenesses:
    turn: float
    skew: float
    rr: float
    skipped: float


class AfFeatures(Features):
    newest: Signs
    recent: Signs
    older: Signs


AF_CONTRACT = Contract("af", AfFeatures.names, ("af",))


class Fibrillation(Record):
    intervals: Vector = floats(4 * RECENT_INTERVALS)  # a ring of their logs
    count: int
    skipped: int  # intervals since the last that counted
    after_pvc: bool
    p_wave: float  # a running mean, of so many beats
    p_beats: int
    signs: Signs
    features: AfFeatures
    evidence_s: float  # against the present verdict
    holds: bool


@kernel
def follow_fibrillation(af: Fibrillation, row: codes.BeatRow, network: Network) -> None:
    """Intervals that touch a PVC say nothing of the atria."""
    pvc = row.label == codes.VENTRICULAR or row.label == codes.UNKNOWN
    counts, af.after_pvc = SHORTEST_INTERVAL_MS < row.rr_ms < LONGEST_INTERVAL_MS and not (pvc or af.after_pvc), pvc
    if not (pvc or math.isnan(row.p_wave)):
        af.p_beats += 1
        af.p_wave += (row.p_wave - af.p_wave) / min(af.p_beats, P_WAVE_BEATS)
    if not counts:
        af.skipped += 1
        return
    _add_interval(af, math.log(row.rr_ms / 800))
    log_odds, features = -math.inf, af.features
    if af.count >= LEAST_INTERVALS and min(features.newest.last_4, features.recent.last_4) < PLAINLY_REGULAR:
        log_inputs(network, row.time_s, features.vector)
        log_odds = evaluate(network, features.vector)[0] + (STAYING_LEAN if af.holds else STARTING_LEAN)
        log_odds += _p_wave_log_odds(af.p_wave, 800 * math.exp(features.recent.rr)) if af.p_beats else 0.0
    sureness = clip(log_odds / SURE_LOG_ODDS, -1.0, 1.0)
    af.evidence_s = max(af.evidence_s + row.rr_ms / 1000 * (-sureness if af.holds else sureness), 0.0)
    if af.evidence_s >= (TO_END_S if af.holds else TO_START_S):
        af.holds, af.evidence_s = not af.holds, 0.0


@kernel
def share_of_evidence(af: Fibrillation) -> float:
    """That it takes to state AF."""
    return 1.0 if af.holds else af.evidence_s / TO_START_S


@kernel
def _p_wave_log_odds(p_wave: float, rr_ms: float) -> float:
    chance = FAST_CHANCE_P + (CHANCE_P - FAST_CHANCE_P) * clip((rr_ms - FAST_MS) / FAST_SPAN_MS, 0.0, 1.0)
    return min(P_WEIGHT * (chance - p_wave), MOST_P_FOR) - PLAIN_P_WEIGHT * max(p_wave - PLAIN_P, 0.0)


@kernel
def _add_interval(af: Fibrillation, log_rr: float) -> None:
    for place in range(af.count - RECENT_INTERVALS - 1 if af.count == 0 else af.count, af.count + 1):
        store(af.intervals, place, log_rr)
    af.count += 1
    _describe(af.signs, span(af.intervals, af.count - RECENT_INTERVALS - 2, RECENT_INTERVALS + 2))
    af.signs.skipped, af.skipped = af.skipped > 0, 0
    blend(af.features.newest.vector, af.signs.vector, 1 / min(af.count, MEMORIES[0]))
    blend(af.features.recent.vector, af.signs.vector, 1 / min(af.count, MEMORIES[1]))
    blend(af.features.older.vector, af.signs.vector, 1 / min(af.count, MEMORIES[2]))


@kernel
def _describe(signs: Signs, logs: Vector) -> None:
    end = len(logs) - 1
    now, last, usual = logs[end], logs[end - 1], mean(logs)
    step, step_before = now - last, last - logs[end - 2]
    signs.last_1, signs.last_4, signs.last_10 = _near(step, 1.2), _near(step, 4), _near(step, 10)
    signs.last_25, signs.fourth_last_3 = _near(step, 25), _near(now - logs[end - 4], 3)
    signs.second_last_2, signs.second_last_6 = _near(now - logs[end - 2], 2), _near(now - logs[end - 2], 6)
    signs.third_last_2, signs.third_last_6 = _near(now - logs[end - 3], 2), _near(now - logs[end - 3], 6)
    signs.trend_3, signs.trend_8 = _near(step - step_before, 3), _near(step - step_before, 8)
    close = near = pairs = nearest = 0.0
    for i in range(1, end):
        pair = _near(abs(now - logs[i]) + abs(last - logs[i - 1]), 4)
        close, near = close + _near(now - logs[i], 2), near + _near(now - logs[i], 6)
        pairs, nearest = pairs + pair, max(nearest, pair)
    signs.any_2, signs.any_6, signs.any_pair = close / (end - 1), near / (end - 1), pairs / (end - 1)
    signs.nearest_pair, signs.compensated_3 = nearest, _near((now + last) / 2 - usual, 3)
    signs.turn = 2 * step * step_before / (step * step + step_before * step_before + 1e-3)
    signs.skew, signs.rr = clip(4 * (now - usual), -1.5, 1.5) ** 3, now


@kernel
def _near(log_change: float, percent: float) -> float:
    return percent * percent / (percent * percent + 1e4 * log_change * log_change)
