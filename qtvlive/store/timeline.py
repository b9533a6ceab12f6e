"""A whole recording's events, held in memory."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from qtvlive.config import Config
from qtvlive.events import Alarm, Beat, Event, Window
from qtvlive.spans import Span, without
from qtvlive.store.columns import Columns

E = TypeVar("E", Beat, Window)


@dataclass(frozen=True)
class Timeline:
    start_s: float
    end_s: float
    beats: Sequence[Beat] = ()
    windows: Sequence[Window] = ()
    alarms: Sequence[Alarm] = ()  # the last state of each
    config: Config = field(default_factory=Config)
    notes: Sequence[str] = ()  # choices and caveats of the source
    gaps: Sequence[Span] = ()  # in which nothing arrived
    no_variability: str | None = None  # why the source cannot support it
    excluded: Sequence[Span] = ()  # in review
    judged_false: Sequence[Alarm] = ()  # likewise

    @classmethod
    def of(
        cls,
        events: Iterable[Event],
        start_s: float,
        end_s: float,
        config: Config,
        notes: Sequence[str] = (),
        gaps: Sequence[Span] = (),
    ) -> Self:
        events = list(events)
        return cls(
            start_s,
            end_s,
            [event for event in events if isinstance(event, Beat)],
            [event for event in events if isinstance(event, Window)],
            list({event.id: event for event in events if isinstance(event, Alarm)}.values()),
            config,
            notes,
            gaps,
        )

    def alarm_spans(self, *kinds: str) -> list[tuple[float, float]]:
        """From raised to cleared, or to the end."""
        alarms = (alarm for alarm in self.alarms if alarm.kind in kinds)
        return [(alarm.raised_s, self.end_s if alarm.cleared_s is None else alarm.cleared_s) for alarm in alarms]

    def monitored(self, less: Iterable[Span] = ()) -> list[Span]:
        """The time with a signal, and so with a chance of a false alarm."""
        return without((self.start_s, self.end_s), [*self.gaps, *self.alarm_spans("no_data", "lead_off"), *less])

    def beats_between(self, start_s: float, end_s: float) -> list[Beat]:
        return between(self.beats, start_s, end_s)


def between(events: Sequence[E], start_s: float, end_s: float) -> list[E]:
    """Of events in order of time, those from `start_s` up to but not at `end_s`."""
    if isinstance(events, Columns):
        return list(events[slice(*events.numbers("time_s").searchsorted([start_s, end_s]))])
    first, end = (bisect_left(events, edge, key=lambda event: event.time_s) for edge in (start_s, end_s))
    return list(events[first:end])


def column(events: Sequence[Beat] | Sequence[Window], name: str) -> NDArray[np.float64]:
    """One numeric field of each event, NaN where absent."""
    if isinstance(events, Columns):
        return events.numbers(name).copy()
    return np.array([getattr(event, name) for event in events], dtype=float)
