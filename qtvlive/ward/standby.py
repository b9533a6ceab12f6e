"""Whether a bed in standby has somebody on its leads."""

from collections.abc import Iterable

from qtvlive.events import Alarm, Event

LASTS_S, LETHAL_LASTS_S, GONE_S = 20.0, 5.0, 10.0  # a hand on the leads, or a lost beat, is neither
_RHYTHMS = {"vf": "ventricular fibrillation", "vt": "ventricular tachycardia"}


class Standby:
    def __init__(self) -> None:
        self.heartbeat = self.is_lethal = False  # as seen now
        self._kinds: dict[int, str] = {}  # of the engine's alarms, which nobody else hears of
        self._since: float | None = None
        self._last = 0.0
        self._is_raised = False

    def observe(self, events: Iterable[Event]) -> None:
        for alarm in (event for event in events if isinstance(event, Alarm)):
            self._kinds[alarm.id] = alarm.kind
            if alarm.phase == "cleared":
                del self._kinds[alarm.id]

    def alarm(self, hr_bpm: float | None, now: float, *, has_data: bool) -> str | None:
        """The detail of `standby_heartbeat` while that holds. A heart that stops does not end it."""
        kinds = set(self._kinds.values()) if has_data else set()
        rhythm = next((words for kind, words in _RHYTHMS.items() if kind in kinds), None)
        self.heartbeat = has_data and (hr_bpm is not None or rhythm is not None)
        if self.heartbeat or (self._is_raised and "asystole" in kinds):
            self._since, self._last = now if self._since is None else self._since, now
        elif now - self._last >= GONE_S:
            self._since = None
        self.is_lethal, wait_s = rhythm is not None, 0.0 if self._is_raised else LETHAL_LASTS_S if rhythm else LASTS_S
        self._is_raised = self._since is not None and self._last - self._since >= wait_s
        seen = f"what looks like {rhythm}" if rhythm else "a heartbeat"
        detail = f"{seen} is seen, but this bed is in standby and does not watch the rhythm; admit the patient"
        return detail if self._is_raised else None
