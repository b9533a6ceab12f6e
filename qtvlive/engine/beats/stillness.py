"""What a lead shows while no beats are found: nothing that could be a QRS, or something that is being missed."""

from collections.abc import Sequence

from qtvlive.engine.beats.quality import LEARNING_TICKS, LeadQuality, displacement, guess_levels
from qtvlive.engine.jit import kernel
from qtvlive.engine.signal.envelopes import ticks_ready
from qtvlive.engine.signal.state import ABSENT, BRIDGED, LeadSignal
from qtvlive.engine.timing import HOP_SAMPLES, HOP_TICKS, hops, ticks
from qtvlive.engine.vectors import clipped_mean, highest, lowest, mean, span

QUIET_HOPS, QUIET_LAG_HOPS = hops(1024), hops(704)  # it ends before a beat not yet judged, and that beat's P wave
LEARNING_HOPS, ENVELOPE_LAG_HOPS = LEARNING_TICKS // HOP_TICKS, 2
# A P wave stays under the first share of the QRS, or under the second and that height.
ALWAYS_SMALL, SMALL_SHARE, SMALL_MV = 0.15, 0.35, 0.25
FLAT_MV, DEAD_MV, HUM_MV = 0.12, 0.05, 0.15  # where no QRS is known to compare with
# Tuned: wander has more slope than this for its bend, and a pacing spike or hum more kink than its surroundings.
WANDER_RATIO, SPIKE_OVER_MEAN, HUM_RATIO = 3.0, 5.0, 6.0
QRS_BEND, QRS_CONTRAST, QRS_KINK = 1.3, 6.0, 1.0  # tuned: what tells a tiny QRS from a P wave, noise and a spike
MOST_UNSEEN = 0.6  # of the quiet stretch and its lag, so that frequent short gaps do not hide a standstill
HISS_SHARE, HISS_MV = 0.06, 0.06  # tuned: a trace with more is not flat, and a small QRS could be lost in it
FAR_DISPLACED_MV = 2.0
PINNED_SHARE = 0.1  # of its displacement: a trace at the amplifier's limit hardly moves, and breathing does
SWAMPED_QRS, SWAMPED_MV, SWAMPED_TICKS = 2.0, 1.0, ticks(7900)  # tuned; the last is about all that is remembered
DISTRUST = 0.85  # per hop, which takes a dead lead's vote away within a second


@kernel
def _stir(signal: LeadSignal, end_hop: int, count: int) -> float:
    """The largest wave in some hops. Wander, which has slope but no bend, and pacing spikes are left out."""
    first = end_hop - count
    kinks, top = span(signal.sharpness, first - 1, count + 2), 0.0
    spike = SPIKE_OVER_MEAN * mean(kinks)
    for hop in range(count):
        if highest(kinks[hop : hop + 3]) <= spike:
            tick = (first + hop) * HOP_TICKS
            slow, fast = span(signal.slow, tick, HOP_TICKS), span(signal.fast, tick, HOP_TICKS)
            top = max(top, min(highest(slow), WANDER_RATIO * highest(fast)))
    return top


@kernel
def is_small(quality: LeadQuality, stir: float) -> bool:
    return stir < max(ALWAYS_SMALL * quality.known_slow, min(SMALL_SHARE * quality.known_slow, SMALL_MV))


@kernel
def is_sharp(quality: LeadQuality, fast: float, slow: float, contrast: float) -> bool:
    return fast > max(QRS_BEND * slow, contrast * quality.fast_noise)


@kernel
def is_dead(quality: LeadQuality, signal: LeadSignal, hops_done: int) -> bool:
    """It has shown nothing for seconds. Beside a lead that shows something, it has no say."""
    stir = _stir(signal, hops_done - ENVELOPE_LAG_HOPS, LEARNING_HOPS)
    return stir < (ALWAYS_SMALL * quality.known_slow if quality.known_slow > 0 else DEAD_MV)


@kernel
def is_quiet(quality: LeadQuality, signal: LeadSignal, hops_done: int, knows_beats: bool) -> bool:
    """Whether a lead is so still that a QRS could not hide in it. One that never showed the beats says nothing now."""
    end = hops_done - QUIET_LAG_HOPS
    damage = span(signal.damage, end - QUIET_HOPS, QUIET_HOPS + QUIET_LAG_HOPS + 1)
    if damage[len(damage) - 1] == ABSENT or clipped_mean(damage, BRIDGED) > MOST_UNSEEN:
        return False
    stir = _stir(signal, end, QUIET_HOPS)
    return is_small(quality, stir) if knows_beats else stir < FLAT_MV


@kernel
def is_loose(quality: LeadQuality, signal: LeadSignal, hops_done: int) -> bool:
    """Positive evidence that a quiet lead has lost an electrode: new hum or hiss, or a trace off its baseline."""
    end = hops_done - QUIET_LAG_HOPS
    stir, kinks = _stir(signal, end, QUIET_HOPS), span(signal.sharpness, end - QUIET_HOPS, QUIET_HOPS)
    if lowest(kinks) > max(HUM_RATIO * stir, 2 * quality.known_sharpness + HUM_MV):
        return True
    hiss = mean(span(signal.fast, (end - QUIET_HOPS) * HOP_TICKS, QUIET_HOPS * HOP_TICKS))
    if hiss > max(HISS_SHARE * quality.known_fast, HISS_MV):
        return True
    trace = span(signal.ecg, (end - QUIET_HOPS) * HOP_SAMPLES, QUIET_HOPS * HOP_SAMPLES)
    away = displacement(quality, signal, (end - QUIET_HOPS // 2) * HOP_SAMPLES) if quality.known_slow > 0 else 0.0
    return away > 0 and (
        away > FAR_DISPLACED_MV + 2 * quality.known_slow
        or highest(trace) - lowest(trace) < PINNED_SHARE * away
        or was_swamped(quality, signal, hops_done)
    )


@kernel
def was_swamped(quality: LeadQuality, signal: LeadSignal, hops_done: int) -> bool:
    """By something far larger than a QRS, in the last seconds. An amplifier may then go flat while it recovers."""
    top = highest(span(signal.slow, ticks_ready(hops_done) - SWAMPED_TICKS, SWAMPED_TICKS))
    return top > max(SWAMPED_QRS * quality.known_slow, SWAMPED_MV)


@kernel
def recover_levels(quality: LeadQuality, signal: LeadSignal, hops_done: int) -> None:
    """After seconds without a beat. A quiet lead waits for the QRS it knew; a busy one may hold a new, smaller one.

    So may a quiet one, if its tiny waves are too sharp for P waves and too smooth for pacing spikes.
    """
    steadiness, end = quality.steadiness, hops_done - ENVELOPE_LAG_HOPS
    guess_levels(quality, signal, ticks_ready(hops_done))
    quality.steadiness = steadiness
    kink = highest(span(signal.sharpness, end - LEARNING_HOPS, LEARNING_HOPS + 2))
    like_qrs = is_sharp(quality, quality.fast_level, quality.slow_level, QRS_CONTRAST)
    like_qrs = like_qrs and kink < QRS_KINK * quality.fast_level
    waits = is_small(quality, _stir(signal, end, LEARNING_HOPS)) and not like_qrs
    if waits or quality.slow_level > quality.known_slow > 0:
        quality.fast_level, quality.slow_level = quality.known_fast, quality.known_slow


@kernel
def distrust_dead_leads(qualities: Sequence[LeadQuality], signals: Sequence[LeadSignal], hops_done: int) -> None:
    """A lead that has gone flat looks very clean, and would outvote the beats in another."""
    alive = False
    for index in range(len(signals)):
        alive = alive or (qualities[index].weight > 0 and not is_dead(qualities[index], signals[index], hops_done))
    for index in range(len(signals)):
        if alive and is_dead(qualities[index], signals[index], hops_done):
            qualities[index].steadiness *= DISTRUST
