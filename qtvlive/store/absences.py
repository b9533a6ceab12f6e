"""The time in which the monitor could not watch, or of which nothing can be read: a span like any other."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from qtvlive.alarms.kinds import KINDS
from qtvlive.events import Alarm
from qtvlive.spans import Span, common, inside, total_s, without
from qtvlive.store.event_files import StoredEvents
from qtvlive.store.frames import Flags, Floats, column
from qtvlive.text import length_text

# Each cause and its title. Where they overlap, the first holds.
CAUSES = {
    "missing": "Recording missing",
    "lost": "Could not be stored",
    "not_monitored": "Not monitored",
    "fault": "Internal error",
    "damaged": "Damaged",
    "lead_off": "Leads off",
    "noise": "ECG too noisy",
    "excluded": "Excluded in review",
}
UNALARMED = ("missing", "lost", "not_monitored", "damaged", "excluded")  # no alarm need tell of these
NO_ECG = ("missing", "lost", "not_monitored", "lead_off")
LONGEST_RR_S = 10.0  # over which the signal was more likely lost than the heart still
_LEAST_HOLE_S = 2.0
_UNREPORTED_S = 4.0  # the last beat that was reported may be this old while all is well
_OF_ALARMS = {"no_data": "not_monitored", "lead_off": "lead_off", "noise": "noise"}
_OF_ALARMS |= {kind: "noise" for kind in KINDS if kind.endswith("_held")}  # the pulse says that the ECG was wrong
_WITHOUT_BEATS = ("asystole", "pause", "vf", "lead_off", "noise", "pause_held")
_MOST_NAMED = 3


class Absence(NamedTuple):
    start_s: float
    end_s: float
    cause: str


def apart(found: Iterable[Absence], span: Span) -> list[Absence]:
    """Those in the span, in order and never overlapping."""
    edges = sorted(
        (min(max(time_s, span[0]), span[1]), step, each.cause)
        for each in found
        for time_s, step in ((each.start_s, 1), (each.end_s, -1))
        if each.end_s > each.start_s
    )
    lasting, stretches, since = Counter[str](), list[Absence](), span[0]
    for time_s, step, kind in edges:
        if time_s > since and (cause := next((each for each in CAUSES if lasting[each] > 0), None)):
            joins = stretches and stretches[-1][1:] == (since, cause)
            stretches.append(Absence(stretches.pop().start_s if joins else since, time_s, cause))
        lasting[kind] += step
        since = time_s
    return stretches


def without_ecg(times_s: Floats, found: Iterable[Absence]) -> Flags:
    """But for a few samples that the link lost."""
    spans = [each[:2] for each in found if each.cause in NO_ECG and each.end_s - each.start_s >= _LEAST_HOLE_S]
    return inside(times_s, spans, before_s=-1e-6)


def event_span(alarm: Alarm) -> Span:
    """From when the event itself began."""
    return alarm.since_s, math.inf if alarm.lasted_s is None else alarm.since_s + alarm.lasted_s


def covered_s(beats: pd.DataFrame) -> Floats:
    """Each beat's RR interval, or 0."""
    rr_s = column(beats, "rr_ms") / 1000
    rr_s[~(rr_s <= LONGEST_RR_S)] = 0
    return rr_s


def in_events(reported: StoredEvents, alarms: Sequence[Alarm], span: Span, gaps_unknown: bool) -> Iterator[Absence]:
    """A `fault` may be that of an output, so it counts only where no beats came, and no alarm says why."""
    yield from (Absence(*event_span(each), _OF_ALARMS[each.kind]) for each in alarms if each.kind in _OF_ALARMS)
    faults = [event_span(each) for each in alarms if each.kind == "fault"]
    if faults or gaps_unknown:
        times_s = column(reported.outline, "time_s")
        holes = _longer(np.append(span[0], times_s), np.append(times_s - covered_s(reported.outline), span[1]))
        holes = common(holes, without(span, (event_span(each) for each in alarms if each.kind in _WITHOUT_BEATS)))
        yield from (Absence(*hole, "fault") for hole in common(holes, faults) if hole[1] - hole[0] > _UNREPORTED_S)
        yield from (Absence(*hole, "not_monitored") for hole in holes if gaps_unknown)


def damaged(
    beats: pd.DataFrame, windows: pd.DataFrame, span: Span, step_s: float, spoilt: Collection[str]
) -> list[Absence]:
    """Where a window is overdue; and in files that are known to be `spoilt`, where RR tells of beats that are gone."""
    beats_s, windows_s = column(beats, "time_s"), column(windows, "time_s")
    holes = _longer(np.append(span[0], windows_s), np.append(windows_s, span[1]), step_s + _LEAST_HOLE_S)
    holes = [each for hole in holes for each in _without_beats(hole, beats_s, step_s)]
    if spoilt:
        holes += _longer(beats_s[:-1], (beats_s - column(beats, "rr_ms") / 1000)[1:], 0.1)
    if "beats.csv" in spoilt:
        holes += _longer(np.array([span[0], *beats_s[-1:]]), np.array([*beats_s[:1], span[1]]), LONGEST_RR_S)
    return [Absence(*hole, "damaged") for hole in holes]


def _without_beats(hole: Span, beats_s: Floats, step_s: float) -> list[Span]:
    own = beats_s[slice(*beats_s.searchsorted(hole))]
    return _longer(np.append(hole[0], own), np.append(own, hole[1]), step_s + _LEAST_HOLE_S)


def _longer(starts_s: Floats, ends_s: Floats, than_s: float = _LEAST_HOLE_S) -> list[Span]:
    long = ends_s - starts_s > than_s
    return list(zip(starts_s[long].tolist(), ends_s[long].tolist(), strict=True))


def sentences(found: Sequence[Absence], ecg_lost: Sequence[Span], when: Callable[[float], str]) -> Iterator[str]:
    """On the time of which something should have been kept, and was not."""
    words = {
        "missing": "is missing, as its recording has been moved, deleted or damaged",
        "lost": "was monitored, but could not be stored",
        "damaged": "is damaged, so its beats and alarms are unknown",
    }
    named = {text: [each[:2] for each in found if each.cause == cause] for cause, text in words.items()}
    for text, spans in (named | {"has lost its ECG, as the signal file is damaged": list(ecg_lost)}).items():
        times = [f"{when(start_s)} to {when(end_s)}" for start_s, end_s in spans[:_MOST_NAMED]]
        more = [f"and {len(spans) - _MOST_NAMED} more"] * (len(spans) > _MOST_NAMED)
        if spans:
            yield f"{length_text(total_s(spans))} {text}: {', '.join(times + more)}"
