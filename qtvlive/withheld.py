"""What a monitor leaves out of its events because the source cannot support it. Alarms always go on."""

from typing import Any, Literal, get_args

from qtvlive.errors import InputError
from qtvlive.events import WINDOW_COLUMNS, Alarm, Beat, Event, Grounds

What = Literal["qtc", "variability", "st", "rate", "timing"]

_RATES = ("hr_bpm", "pvc_per_min")
# All else in a window rests on the sampling rate.
_UNTIMED = ("time_s", "pairs", "coverage", "age_s", "reason", "why_no_indices", "why_no_qtc")
_INTERVALS = tuple(name for name in Beat._fields if name.endswith(("_ms", "onset_s", "peak_s", "end_s")))
_QUOTED: dict[str, What] = {"asystole": "timing", "pause": "timing"}
_QUOTED |= dict.fromkeys(("vt", "nsvt", "ventricular_rhythm", "brady", "tachy"), "rate")
_QUOTED |= {f"{kind}_held": "rate" for kind in _QUOTED.keys() | {"vf"}}


class Withheld:
    """`rate` is the heart rate and the PVC rate. `timing` is every rate and interval, and so holds the others."""

    def __init__(self) -> None:
        self._reasons: dict[str, str] = {}

    def set(self, what: What, reason: str | None) -> None:
        if what not in get_args(What):
            raise InputError(f'cannot withhold {what!r}; give "qtc", "variability", "st", "rate" or "timing"')
        self._reasons.pop(what, None)
        if reason:
            self._reasons[what] = reason

    def reason(self, what: What) -> str | None:
        return self._reasons.get("timing") or self._reasons.get(what)

    def grounds(self, kind: str, grounds: Grounds) -> Grounds:
        """Of an alarm whose words may quote a rate or a time."""
        reason = self.reason(_QUOTED[kind]) if kind in _QUOTED else None
        return Grounds(f"no figure is given, as {reason}", began_s=grounds.began_s) if reason else grounds

    def applied(self, events: list[Event]) -> list[Event]:
        """The window's own stage leaves out QTc and variability, so that the warnings do not see them either."""
        if not (events and (reason := self.reason("rate"))):
            return events
        return [self._without(event, reason) for event in events]

    def _without(self, event: Event, reason: str) -> Event:
        is_untimed = "timing" in self._reasons
        absent: dict[str, Any]
        if isinstance(event, Alarm):
            return event
        if isinstance(event, Beat):
            absent = dict.fromkeys(_INTERVALS)
            return event._replace(**absent, usable=False, reason=reason) if is_untimed else event
        if is_untimed:
            absent = {name: None for name in WINDOW_COLUMNS if name not in _UNTIMED}
            leads = tuple(each.without_values("withheld") for each in event.leads)
            return event._replace(**absent, reason=reason, leads=leads)
        absent = dict.fromkeys(_RATES)
        return event._replace(**absent, reason="; ".join(filter(None, (f"no rate: {reason}", event.reason))))
