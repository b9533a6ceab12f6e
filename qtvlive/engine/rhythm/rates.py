"""The rate stage: the heart rate that is shown, `brady` and `tachy`."""

import math

from qtvlive.engine.beats.history import RecentBeats, beat_number, rate_over
from qtvlive.engine.jit import hop_kernel, kernel
from qtvlive.engine.records import Record
from qtvlive.engine.rhythm.contact import Contact, switched
from qtvlive.engine.rhythm.silence import CONFIDENT, STALE_RATE_S, Beatless, silent_s
from qtvlive.engine.rhythm.standstill import MUCH_DOUBT, Standstill
from qtvlive.engine.rhythm.ventricles import Ventricles
from qtvlive.engine.timing import HOP_S

NEARLY_SLOW = 0.8  # of the limit's interval
SLOW_SNR = 3.0  # tuned: under it, beats may be getting lost
RELIEF_S, FAR_SHARE, FAR_PACE = 90.0, 0.3, 18.0  # 90 s inside the limit end an alarm, or 5 s that are 30% inside
RECURRENCE_S, RECURRENT_SLOWING = 300.0, 12.0  # after which it takes that long, or a minute far inside
DEEPER = 0.15  # of the limit, for an alarm to sound again
SETTLE_S = 10.0  # but not while the mean catches up with a step
BURST_OVER, FEWEST_BURST_INTERVALS = 1.15, 6  # so far over the limit, half as many beats will do
BLIND_RATE_S = 2.0  # after the last beat, so that the rate outlasts a brief gap


class RateLimits(Record):
    brady_bpm: float
    brady_beats: int
    tachy_bpm: float
    tachy_beats: int


class Excursion(Record):
    """Of a rate beyond one limit. Excess is a share of the limit."""

    beyond: bool
    relief_s: float
    recurrent: bool
    spell_s: float  # left until a new one is no recurrence
    worst: float  # excess
    told: float  # the worst that has sounded
    told_s: float  # since it did
    worsenings: int


class Rates(Record):
    limits: RateLimits
    hr_bpm: float  # NaN while none can be shown
    slow_bpm: float
    surely_slow: bool
    fast_bpm: float
    burst_bpm: float  # over half as many beats
    slow: Excursion
    fast: Excursion
    brady: bool
    tachy: bool


@hop_kernel
def judge_rates(
    rates: Rates,
    contact: Contact,
    silence: Beatless,
    history: RecentBeats,
    ventricles: Ventricles,
    standstill: Standstill,
    asystole: bool,
    compressions: bool,
) -> None:
    limits, doubtful = rates.limits, standstill.doubt > MUCH_DOUBT
    if silence.new_beats:
        rates.hr_bpm = history.recent_bpm
        rates.slow_bpm = rate_over(history, history.count - 1, limits.brady_beats - 1)
        rates.fast_bpm = rate_over(history, history.count - 1, limits.tachy_beats - 1)
        rates.burst_bpm = rate_over(history, history.count - 1, burst_intervals(limits))
        rates.surely_slow = _is_surely_slow(history, limits) and ventricles.ventricular_s <= 0
    if contact.sighted:
        stale = doubtful or silent_s(silence) > STALE_RATE_S
    else:
        stale = contact.lead_off or silence.beat_age_s > BLIND_RATE_S
    if stale or compressions or standstill.asystole or ventricles.vf or standstill.noise or standstill.electrode_lost:
        rates.hr_bpm = math.nan
    slow = rates.surely_slow and rates.slow_bpm < limits.brady_bpm
    burst = rates.burst_bpm > BURST_OVER * limits.tachy_bpm and not rates.fast_bpm > limits.tachy_bpm
    fast = (burst or rates.fast_bpm > limits.tachy_bpm) and silence.since_beat_s < STALE_RATE_S and not doubtful
    stopped = contact.sighted and silence.since_beat_s > 2 * STALE_RATE_S and (asystole or ventricles.vf)
    over = (rates.burst_bpm if burst else rates.fast_bpm) / limits.tachy_bpm - 1
    rates.brady = _follow_episode(rates.slow, rates.brady, slow, 1 - rates.slow_bpm / limits.brady_bpm, contact.sighted)
    rates.tachy = _follow_episode(rates.fast, rates.tachy, fast, over, contact.sighted) and not (stopped or slow)
    rates.brady = rates.brady and not fast


@kernel
def burst_intervals(limits: RateLimits) -> int:
    return min(max(limits.tachy_beats // 2, FEWEST_BURST_INTERVALS), limits.tachy_beats - 1)


@kernel
def _is_surely_slow(history: RecentBeats, limits: RateLimits) -> bool:
    """One pause is not bradycardia, nor are beats lost in noise."""
    slow, clear, intervals = 0, 0, limits.brady_beats - 1
    for number in range(history.count - intervals, history.count):
        beat = beat_number(history, number)
        slow += beat.seen and beat.interval_s > NEARLY_SLOW * 60 / limits.brady_bpm
        clear += beat.snr > SLOW_SNR and beat.confidence > CONFIDENT
    return 2 * slow >= intervals and clear >= intervals - 1


@hop_kernel
def _follow_episode(episode: Excursion, holds: bool, beyond: bool, excess: float, sighted: bool) -> bool:
    """One episode is one alarm. A rate just inside its limit must stay there for long, and one far inside briefly.

    A rate that has crossed it again must stay inside for longer. An unknown rate (NaN) counts neither way.
    """
    episode.beyond = beyond
    if beyond and not holds:
        episode.recurrent, episode.worst, episode.told, episode.told_s = episode.spell_s > 0, excess, excess, 0.0
    episode.spell_s, episode.told_s = RECURRENCE_S if holds else episode.spell_s - HOP_S, episode.told_s + HOP_S
    if beyond:
        episode.worst = max(episode.worst, excess)
    if episode.told_s < SETTLE_S:
        episode.told = episode.worst
    elif beyond and episode.worst > episode.told + DEEPER:
        episode.worsenings, episode.told_s = episode.worsenings + 1, 0.0
    pace = FAR_PACE if excess < -FAR_SHARE else 1.0
    pace = max(pace / RECURRENT_SLOWING, RELIEF_S / RECURRENCE_S) if episode.recurrent else pace
    episode.relief_s = 0.0 if excess > 0 or not sighted else episode.relief_s + HOP_S * pace * (excess <= 0)
    return switched(holds, beyond, episode.relief_s >= RELIEF_S)
