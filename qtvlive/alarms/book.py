"""The life of a monitor's alarms on sample time: a condition starts, may escalate, and ends, each as an event."""

import math
from collections.abc import Iterable

from qtvlive.alarms.kinds import KINDS
from qtvlive.events import Alarm


class AlarmBook:
    def __init__(self, off: Iterable[str]) -> None:
        self._off = set(off)
        self._conditions: dict[str, str] = {}  # with their details, also those that are turned off
        self._open: dict[str, Alarm] = {}
        self._count = 0

    def start(self, kind: str, detail: str, now_s: float) -> list[Alarm]:
        self._conditions[kind] = detail
        if kind in self._off or kind in self._open:
            return []
        self._count += 1
        self._open[kind] = Alarm(self._count, kind, KINDS[kind].priority, now_s, None, detail, "raised", now_s)
        return [self._open[kind]]

    def end(self, kind: str, now_s: float, note: str | None = None) -> list[Alarm]:
        """`note` says why, if the patient did not simply recover."""
        self._conditions.pop(kind, None)
        return self._clear(kind, now_s, note)

    def turn_off(self, off: Iterable[str], now_s: float) -> list[Alarm]:
        """Exactly these kinds. One that is turned on again sounds at once if its condition holds."""
        self._off = set(off)
        cleared = [alarm for kind in sorted(self._off) for alarm in self._clear(kind, now_s, "turned off")]
        return cleared + [alarm for item in list(self._conditions.items()) for alarm in self.start(*item, now_s)]

    def next_escalation_s(self) -> float:
        return min(map(_escalation_s, self._open.values()), default=math.inf)

    def escalate(self, now_s: float) -> list[Alarm]:
        due = [alarm for alarm in self._open.values() if _escalation_s(alarm) <= now_s + 1e-4]
        for alarm in due:
            priority = KINDS[alarm.kind].escalates_to or alarm.priority
            self._open[alarm.kind] = alarm._replace(priority=priority, phase="escalated", time_s=now_s)
        return [self._open[alarm.kind] for alarm in due]

    def _clear(self, kind: str, now_s: float, note: str | None) -> list[Alarm]:
        if kind not in self._open:
            return []
        alarm = self._open.pop(kind)
        detail = f"{alarm.detail}; ended: {note}" if note else alarm.detail
        return [alarm._replace(cleared_s=now_s, detail=detail, phase="cleared", time_s=now_s)]


def _escalation_s(alarm: Alarm) -> float:
    kind = KINDS[alarm.kind]
    return alarm.raised_s + kind.escalates_after_s if kind.escalates_to and alarm.phase == "raised" else math.inf


class Debounced:
    """A condition that must hold for a while before its alarm starts, and be gone for a while before it ends."""

    def __init__(self, kind: str, book: AlarmBook) -> None:
        self._kind, self._book = kind, book
        self._since_s: float | None = None  # when the change that is being waited out began
        self.active = False

    @property
    def stirring(self) -> bool:
        """Active, or about to be."""
        return self.active or self._since_s is not None

    def update(self, detail: str | None, now_s: float, raise_after_s: float, clear_after_s: float) -> list[Alarm]:
        """`detail` is the evidence while the condition holds, and otherwise None."""
        if (detail is not None) == self.active:
            self._since_s = None
            return []
        self._since_s = now_s if self._since_s is None else self._since_s
        if now_s - self._since_s < (clear_after_s if self.active else raise_after_s) - 0.1:
            return []
        self.active, self._since_s = not self.active, None
        return self._book.end(self._kind, now_s) if detail is None else self._book.start(self._kind, detail, now_s)

    def hold(self) -> None:
        """Nothing is known just now: time without evidence counts neither for nor against."""
        self._since_s = None

    def abandon(self, now_s: float, note: str) -> list[Alarm]:
        self.active, self._since_s = False, None
        return self._book.end(self._kind, now_s, note)
