"""Heart rates, from the last few beats. No interval spans a gap."""

import math

from qtvlive.detect.history import beat_number
from qtvlive.detect.state import RECENT_BEATS, Core
from qtvlive.detect.timing import RATE_HZ
from qtvlive.jit import kernel

DISPLAY_S = 8.0


@kernel
def rate_over(core: Core, last: int, intervals: int) -> float:
    """The mean rate of so many intervals up to beat `last`. Those with a gap are passed over; NaN if half have one."""
    total_s, count = 0.0, 0
    for number in range(last, max(last - 2 * intervals, 0), -1):
        beat = beat_number(core, number)
        if beat.seen:
            total_s, count = total_s + beat.interval_s, count + 1
        if count == intervals:
            return 60 * count / total_s
    return math.nan


@kernel
def displayed_rate(core: Core) -> float:
    """The mean over about 8 s, so that it follows a step within 10 s. An even count suits bigeminy."""
    last = core.detector.beats - 1
    total_s, count, bpm = 0.0, 0, math.nan
    for number in range(last, max(last - RECENT_BEATS + 1, 0), -1):
        beat = beat_number(core, number)
        if (beat_number(core, last).peak - beat.peak) / RATE_HZ + (count >= 2) * beat.interval_s > DISPLAY_S:
            break
        if beat.seen and beat.interval_s < DISPLAY_S:
            total_s, count = total_s + beat.interval_s, count + 1
            bpm = 60 * count / total_s if count % 2 == 0 else bpm
    return bpm
