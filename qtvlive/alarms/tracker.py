"""The one place where alarms are made: a condition starts, may escalate, and ends, each as an event."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import count
from typing import NamedTuple

from qtvlive.alarms.kinds import KINDS
from qtvlive.events import STANDSTILLS, Alarm, Grounds

Detail = str | Grounds | Callable[[], Grounds]  # most windows need no words, which cost more than the judgement
NEWS_S = 30.0  # for which news stays on the screen
FIRST_ID = 1_000_001  # of a bed's own alarms: clear of the Monitor's, which a replay must reproduce


class _Open(NamedTuple):
    alarm: Alarm
    escalates_at: float


class Tracker:
    """Each kind has one alarm at a time for each `origin`. Times ending in `_s` are on the input's timeline.

    Escalation is timed on that too, unless there is a `clock`. Trackers that share `ids` never give the same one.
    """

    def __init__(
        self, off: Iterable[str] = (), ids: Iterator[int] | None = None, clock: Callable[[], float] | None = None
    ) -> None:
        self._off, self._ids, self._clock = set(off), ids or count(1), clock
        self._conditions: dict[tuple[str, str], Grounds] = {}  # also those that are turned off
        self._open: dict[tuple[str, str], _Open] = {}

    def start(self, kind: str, detail: Detail, now_s: float, origin: str = "", waited_s: float = 0.0) -> list[Alarm]:
        """`waited_s` have already passed of the time after which it escalates."""
        grounds = self._conditions[kind, origin] = _grounds(detail)
        if kind in self._off or (kind, origin) in self._open:
            return []
        began_s = now_s if grounds.began_s is None else min(round(float(grounds.began_s), 5), now_s)
        alarm = Alarm(next(self._ids), kind, KINDS[kind].priority, now_s, None, "", "raised", now_s, began_s)
        alarm = _saying(alarm, grounds)
        wait_s = KINDS[kind].escalates_after_s if KINDS[kind].escalates_to else math.inf
        wait_s = NEWS_S if KINDS[kind].is_news else wait_s
        self._open[kind, origin] = _Open(alarm, self._now(now_s) + wait_s - waited_s)
        return [alarm]

    def tell(self, kind: str, detail: str, now_s: float) -> list[Alarm]:
        """News, which ends by itself."""
        return self.end(kind, now_s) + self.start(kind, detail, now_s)

    def current(self, kind: str, origin: str = "") -> Alarm | None:
        return entry.alarm if (entry := self._open.get((kind, origin))) else None

    def revise(self, kind: str, detail: Detail, origin: str = "") -> None:
        """A lasting alarm's later events carry this detail."""
        if entry := self._open.get((kind, origin)):
            self._open[kind, origin] = entry._replace(alarm=_saying(entry.alarm, _grounds(detail)))

    def repeat(self, kind: str, grounds: Grounds, now_s: float) -> list[Alarm]:
        """It has got worse, and must be heard again."""
        if not (entry := self._open.get((kind, ""))):
            return []
        alarm = _saying(entry.alarm, grounds)._replace(phase="escalated", time_s=now_s)
        self._open[kind, ""] = entry._replace(alarm=alarm)
        return [alarm]

    def end(
        self, kind: str, now_s: float, note: str | None = None, origin: str = "", ended_s: float | None = None
    ) -> list[Alarm]:
        """`note` says why, if the patient did not simply recover."""
        self._conditions.pop((kind, origin), None)
        entry = self._open.pop((kind, origin), None)
        if entry and ended_s is not None and ended_s > entry.alarm.since_s:
            entry = entry._replace(alarm=entry.alarm._replace(ended_s=round(ended_s, 5)))
        return [cleared(entry.alarm, now_s, note and f"ended: {note}")] if entry else []

    def turn_off(self, off: Iterable[str], now_s: float) -> list[Alarm]:
        """Exactly these kinds. One that is turned on again sounds at once if its condition holds."""
        self._off, alarms = set(off), list[Alarm]()
        for key in sorted(key for key in self._open if key[0] in self._off):
            alarms.append(cleared(self._open.pop(key).alarm, now_s, "ended: turned off"))
        for (kind, origin), grounds in list(self._conditions.items()):
            alarms += self.start(kind, grounds, now_s, origin)
        return alarms

    def hasten(self, kind: str) -> None:
        """It escalates without its wait, unless it has already."""
        if (entry := self._open.get((kind, ""))) and entry.escalates_at < math.inf:
            self._open[kind, ""] = entry._replace(escalates_at=-math.inf)

    def next_escalation(self) -> float:
        return min([entry.escalates_at for entry in self._open.values()]) if self._open else math.inf

    def escalate(self, now_s: float) -> list[Alarm]:
        alarms, now = [], self._now(now_s) + 1e-4  # sample times are rounded
        for key, (alarm, due) in list(self._open.items()):
            if due <= now and KINDS[alarm.kind].is_news:
                alarms += self.end(alarm.kind, now_s, origin=key[1])
            elif due <= now:
                priority = KINDS[alarm.kind].escalates_to or alarm.priority
                alarms.append(alarm._replace(priority=priority, phase="escalated", time_s=now_s))
                self._open[key] = _Open(alarms[-1], math.inf)
        return alarms

    def _now(self, now_s: float) -> float:
        return self._clock() if self._clock else now_s


def cleared(alarm: Alarm, now_s: float, note: str | None = None) -> Alarm:
    """An alarm's last event, which never comes before its others."""
    now_s, detail = max(now_s, alarm.time_s), f"{alarm.detail}; {note}" if note else alarm.detail
    if note and alarm.kind in STANDSTILLS:  # it was cut short, so its length at the start must not pass for the whole
        alarm = alarm._replace(value=None)
    return alarm._replace(cleared_s=now_s, detail=detail, phase="cleared", time_s=now_s)


def _grounds(detail: Detail) -> Grounds:
    return Grounds(detail) if isinstance(detail, str) else detail() if callable(detail) else detail


def _saying(alarm: Alarm, grounds: Grounds) -> Alarm:
    value, limit = (None if each is None else round(float(each), 2) for each in (grounds.value, grounds.limit))
    return alarm._replace(detail=grounds.detail, value=value, limit=limit, unit=grounds.unit)


class Debounced:
    """A condition that must hold for a while before its alarm starts, and be gone for a while before it ends."""

    def __init__(self, kind: str, tracker: Tracker) -> None:
        self._kind, self._tracker = kind, tracker
        self._since_s: float | None = None  # when the change that is being waited out began
        self._held_s: float | None = None  # when that wait was paused
        self._began_s, self._worst = 0.0, -math.inf
        self.active = False

    @property
    def stirring(self) -> bool:
        """Active, or about to be."""
        return self.active or self._since_s is not None

    def update(
        self, detail: Detail | None, now_s: float, raise_after_s: float, clear_after_s: float, severity: float = 0.0
    ) -> list[Alarm]:
        """`detail` is the evidence while the condition holds, and otherwise None. The alarm ends with the worst."""
        if detail is None and not self.active:  # as nearly always
            self._since_s = self._held_s = None
            return []
        if self.active and detail and severity > self._worst:
            worst = _grounds(detail)
            self._tracker.revise(self._kind, worst._replace(detail=f"at its worst, {worst.detail}"))
        self._worst = max(self._worst, severity if detail else -math.inf) if self.active else severity
        if self._since_s is not None and self._held_s is not None:
            self._since_s += now_s - self._held_s
        self._held_s = None
        if (detail is not None) == self.active:
            self._since_s = None
            return []
        if self._since_s is None:
            self._since_s = self._began_s = now_s
        if now_s - self._since_s < (clear_after_s if self.active else raise_after_s) - 0.1:
            return []
        self.active, self._since_s = not self.active, None
        if detail is None:
            return self._tracker.end(self._kind, now_s)
        return self._tracker.start(self._kind, _grounds(detail)._replace(began_s=self._began_s), now_s)

    def hold(self, now_s: float) -> None:
        """Nothing is known just now: time without evidence counts neither for nor against."""
        self._held_s = now_s if self._held_s is None else self._held_s

    def abandon(self, now_s: float, note: str) -> list[Alarm]:
        self.active, self._since_s = False, None
        return self._tracker.end(self._kind, now_s, note)
