"""A bed in a few plain fields, as `qtvlive status --json` prints it."""

from typing import Any

from qtvlive.alarms.kinds import KINDS
from qtvlive.outputs.signs import qtc_remark
from qtvlive.store.tables import event_fields
from qtvlive.text import utc_text
from qtvlive.ward.control.codec import plain
from qtvlive.ward.runner import Runner


def summary(bed: Runner) -> dict[str, Any]:
    view, journal = bed.view, bed.register.newest
    window, status = view.window, view.values and view.values.status
    values = {name: value for name, value in event_fields(window).items() if name not in ("event", "time_s")}
    values |= {"hr_bpm": view.hr_bpm and round(view.hr_bpm, 1), "rhythm": status and status.rhythm}
    alarms = [
        {
            "name": each.name,
            "kind": each.alarm.kind,
            "title": KINDS[each.alarm.kind].title,
            "priority": each.alarm.priority,
            "state": each.state,
            "acknowledged": each.acknowledged,
            "hidden": each.hidden,
            **{name: getattr(each.alarm, name) for name in ("detail", "began_s", "value", "limit", "unit")},
            "age_s": round(max(0.0, view.time_s + view.waited_s - each.alarm.raised_s), 1),
        }
        for each in view.alarms
    ]
    fields = {
        "bed": view.bed,
        "state": "standby" if view.standby else "admitted",
        "patient": view.patient,
        "stay": view.stay,
        "admitted_utc": view.admitted_utc and utc_text(view.admitted_utc),
        "folder": None if view.standby or not journal or not journal.folder else str(journal.folder),
        "input": view.info.name,
        "leads": view.info.lead_names,
        "source": view.info.origin,
        "time_s": round(view.time_s, 3),
        "stale": view.stale,
        "heartbeat": view.heartbeat,
        "confirm_patient": view.confirm_patient,
        "silence_left_s": round(view.silence_left_s, 1),
        "limits": view.config.limits.to_dict(),
        "alarms": alarms,
        "values": values,
        "qtc_remark": qtc_remark(window) or None,
        "theirs": view.theirs,
        "dose": status and status.dose,
    }
    return dict(plain(fields))
