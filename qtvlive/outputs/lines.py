"""A bed's events as lines of text: plain ones for people, JSON Lines for programs."""

from dataclasses import replace

from qtvlive import ascii_json
from qtvlive.alarms.kinds import KINDS
from qtvlive.events import Alarm, Event, Window
from qtvlive.outputs.base import Admission, Identified, Lost, Message, Noted, Output, Report, Reported, Stamp
from qtvlive.outputs.console import SharedOutput
from qtvlive.outputs.signs import STARS, index_text, lasted_text, qtc_remark
from qtvlive.store.tables import event_fields
from qtvlive.text import clock_text, number_text, printable, utc_text


class PlainLines(Output):
    """Alarms, a line of values for each window, and remarks."""

    name = "Standard output"
    wants = (Identified, Reported, Noted)
    wants_beats = False
    in_standby = True

    def __init__(self, results: SharedOutput, remarks: SharedOutput) -> None:
        self._results = results
        self._remarks = remarks

    def open(self, admission: Admission, report: Report) -> None:
        self._admission, self._has_data = admission, True
        info = admission.info
        patient = f", patient {admission.patient}" if admission.patient else ""
        patient = ", in standby" if admission.standby else patient
        leads = f"{', '.join(info.lead_names)} at {info.fs:g} Hz" if any(info.lead_names) else "not open"
        self._remark(admission.stamp, f"{info.name}: {leads}{patient}")

    def handle(self, message: Message) -> None:
        if isinstance(message, Reported):
            self._write(message.event, message.stamp)
        elif isinstance(message, Noted):
            self._remark(message.stamp, f"{message.text} ({message.who})" if message.who else message.text)
        elif isinstance(message, Identified):
            self._admission = replace(self._admission, patient=message.patient)
        elif isinstance(message, Lost):
            self._remark(message.stamp, f"{message.messages} events were dropped here, as nothing was reading them")

    def close(self) -> None:
        """Nothing is held back."""

    def _write(self, event: Event, stamp: Stamp) -> None:
        if isinstance(event, Alarm) and event.kind == "no_data":
            self._has_data = event.phase == "cleared"
        elif isinstance(event, Window) and not self._has_data:  # a gap's windows only repeat what was known before it
            return
        is_news = isinstance(event, Alarm) and KINDS[event.kind].is_news
        if isinstance(event, Window) or (isinstance(event, Alarm) and not (is_news and event.phase == "cleared")):
            text = _alarm_text(event) if isinstance(event, Alarm) else _window_text(event)
            rings = isinstance(event, Alarm) and event.phase != "cleared" and self._results.is_terminal and not is_news
            self._results.write_line(self._line(event.time_s, self._utc(event, stamp), text) + "\a" * rings)

    def _remark(self, stamp: Stamp, text: str) -> None:
        self._remarks.write_line(self._line(stamp.sample / self._admission.info.fs, stamp.utc, text))

    def _line(self, time_s: float, utc: float, text: str) -> str:
        info = self._admission.info
        when = utc_text(utc, "seconds") if info.kind == "live" else clock_text(time_s)
        tag = "" if info.origin == "live" else f"  {info.origin.upper()}"
        return printable(f"{when}  {self._admission.bed}{tag}  {text}")

    def _utc(self, event: Event, stamp: Stamp) -> float:
        """An alarm raised in a silence lies beyond the newest sample, and happens now."""
        return stamp.utc - max(0.0, stamp.sample / self._admission.info.fs - event.time_s)


class JsonLines(PlainLines):
    """Every event as an object. Remarks stay plain, so give them another stream."""

    wants_beats = True

    def _write(self, event: Event, stamp: Stamp) -> None:
        admission = self._admission
        fields = event_fields(event) | {"bed": admission.bed, "patient": admission.patient}
        fields["source"] = admission.info.origin
        if admission.info.kind == "live":
            fields["utc"] = utc_text(self._utc(event, stamp))
        self._results.write_line(ascii_json.encode(fields))


def _alarm_text(alarm: Alarm) -> str:
    title = KINDS[alarm.kind].title
    if alarm.phase == "cleared":
        return f"    {title} ended after {lasted_text(alarm.lasted_s or 0.0)}: {alarm.detail}".rstrip(": ")
    has_risen = alarm.phase == "escalated" and alarm.priority != KINDS[alarm.kind].priority  # or it has only deepened
    escalated = f" is now of {alarm.priority} priority" if has_risen else ""
    return f"{STARS[alarm.priority]:<3} {title.upper()}{escalated}: {alarm.detail}".rstrip(": ")


def _window_text(window: Window) -> str:
    values = (
        f"    HR {number_text(window.hr_bpm):>3}",
        f"QT {number_text(window.qt_ms):>3}",
        f"QTc {number_text(window.qtc_ms):>3}" + (f" ({remark})" if (remark := qtc_remark(window)) else ""),
        f"QTVI {index_text(window.qtvi, '.2f', window):>5}",
        f"NN {index_text(window.qtrr_nn, '.1f', window):>4}",
        f"PN {index_text(window.qtrr_pn, '.1f', window):>4}",
        f"PVC/min {number_text(window.pvc_per_min, '.1f')}",
        "" if window.st_change_uv is None else f"ST change {window.st_change_uv:+z.0f} uV",
        f"in the pre-VT zone{f': {window.zone_note}' if window.zone_note else ''}" if window.in_zone else "",
        f"({window.reason})" if window.reason else "",
    )
    return "  ".join(filter(None, values))
