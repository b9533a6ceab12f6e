"""`brady` and `tachy`."""

import math

from qtvlive.alarms.rhythm.conditions import ASYSTOLE, BRADY, TACHY, VF, is_on, switch
from qtvlive.alarms.rhythm.silence import DOUBT, STALE_RATE_S, SURE
from qtvlive.detect.history import beat_number
from qtvlive.detect.rate import displayed_rate, rate_over
from qtvlive.detect.state import Core, Record
from qtvlive.detect.timing import HOP_S
from qtvlive.jit import kernel

NEARLY_SLOW, CLEAR = 0.8, 3.0
RELIEF_S, FAR_SHARE, FAR_PACE = 30.0, 0.2, 6.0


@kernel
def measure_rates(core: Core, last: int) -> None:
    rhythm, limits = core.rhythm, core.limits
    rhythm.slow_bpm = rate_over(core, last, limits.brady_beats - 1)
    rhythm.surely_slow = _is_surely_slow(core, last, limits.brady_beats - 1)
    rhythm.fast_bpm = rate_over(core, last, limits.tachy_beats - 1)
    rhythm.hr_bpm = displayed_rate(core)
    if not math.isnan(rhythm.hr_bpm):
        rhythm.rateless_s = 0.0


@kernel
def _is_surely_slow(core: Core, last: int, intervals: int) -> bool:
    """One pause is not bradycardia, nor are beats lost in noise or among ventricular waves."""
    slow, clear = 0, 0
    for number in range(last - intervals + 1, last + 1):
        beat = beat_number(core, number)
        slow += beat.seen and beat.interval_s > NEARLY_SLOW * 60 / core.limits.brady_bpm
        clear += beat.clarity > CLEAR and beat.confidence > SURE
    return 2 * slow >= intervals and clear >= intervals - 1 and core.waveform.ventricular_s <= 0


@kernel
def judge_rates(rhythm: Record, limits: Record) -> None:
    slow = rhythm.surely_slow and rhythm.slow_bpm < limits.brady_bpm
    fast = rhythm.silence_s < STALE_RATE_S and rhythm.doubt < DOUBT and rhythm.fast_bpm > limits.tachy_bpm
    rhythm.slow_relief_s = _relief_s(rhythm.slow_relief_s, rhythm.slow_bpm / limits.brady_bpm - 1)
    rhythm.fast_relief_s = _relief_s(rhythm.fast_relief_s, 1 - rhythm.fast_bpm / limits.tachy_bpm)
    switch(rhythm, BRADY, slow, rhythm.slow_relief_s >= RELIEF_S)
    stopped = rhythm.silence_s > 2 * STALE_RATE_S and is_on(rhythm, ASYSTOLE | VF)
    switch(rhythm, TACHY, fast, rhythm.fast_relief_s >= RELIEF_S or stopped)


@kernel
def _relief_s(so_far_s: float, margin: float) -> float:
    """One episode is one alarm: a rate just inside its limit must stay there for long, and one far inside briefly.

    An unknown rate (NaN) counts neither way.
    """
    if margin < 0:
        return 0.0
    return so_far_s + HOP_S * (FAR_PACE if margin > FAR_SHARE else 1.0 if margin >= 0 else 0.0)
