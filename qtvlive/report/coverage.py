"""The time in which the monitor could not watch, and so could not have alarmed."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from qtvlive.alarms.kinds import KINDS
from qtvlive.events import Alarm, Window
from qtvlive.spans import Span

BLINDING = ("no_data", "fault", "lead_off", "noise")  # where they overlap, the first is the cause
_EXCLUDED = "Excluded in review"


class Blind(NamedTuple):
    start_s: float
    end_s: float
    cause: str


def blind_stretches(
    alarms: Iterable[Alarm], gaps: Iterable[Span], shown: Span, excluded: Iterable[Span] = ()
) -> list[Blind]:
    """In order, and never overlapping."""
    causes = [(start, end, "no_data") for start, end in gaps] + [(start, end, _EXCLUDED) for start, end in excluded]
    causes += [(alarm.raised_s, ending(alarm), alarm.kind) for alarm in alarms if alarm.kind in BLINDING]
    edges = sorted(
        (min(max(time_s, shown[0]), shown[1]), step, kind)
        for start, end, kind in causes
        for time_s, step in ((start, 1), (end, -1))
    )
    lasting: Counter[str] = Counter()
    stretches: list[Blind] = []
    since = shown[0]
    for time_s, step, kind in edges:
        cause = next((KINDS[each].title for each in BLINDING if lasting[each] > 0), None)
        cause = cause or (_EXCLUDED if lasting[_EXCLUDED] > 0 else None)
        if cause and time_s > since:
            joins = stretches and (stretches[-1].end_s, stretches[-1].cause) == (since, cause)
            stretches.append(Blind(stretches.pop().start_s if joins else since, time_s, cause))
        lasting[kind] += step
        since = time_s
    return stretches


def ending(alarm: Alarm) -> float:
    return math.inf if alarm.cleared_s is None else alarm.cleared_s


def without_indices(windows: Sequence[Window], step_s: float) -> list[tuple[str, float]]:
    """Seconds by reason, the longest first."""
    reasons = Counter(_gist(window.reason) for window in windows if window.qtrr_nn is None)
    return [(reason, count * step_s) for reason, count in reasons.most_common()]


def _gist(reason: str | None) -> str:
    """Without its counts, and without what it goes on to say of other values."""
    return re.sub(r" \(\d[^)]*\)|;.*", "", reason or "no reason given")
