"""What the page holds of the whole stay: its clock, alarms, verdicts, gaps and corrections."""

from collections.abc import Sequence
from typing import Any

from qtvlive import __version__
from qtvlive.alarms.kinds import KINDS, title_of
from qtvlive.clock import Clock
from qtvlive.events import MOST_AF_BURDEN, MOST_UNSURE_SHARE, WINDOW_COLUMNS, WINDOW_TEXTS, Alarm
from qtvlive.outputs.signs import their_alarms_text
from qtvlive.review.zones import zones
from qtvlive.store.absences import CAUSES, NO_ECG
from qtvlive.store.case import Case
from qtvlive.store.verdicts import Judged, shares
from qtvlive.text import origin_remark, printable

TRENDS = tuple(name for name in WINDOW_COLUMNS[1:] if name not in WINDOW_TEXTS)
# Those that hide an alarm of high priority at the bedside stand out here, so that a long tachycardia buries no VF.
_URGENT = {kind.name for kind in KINDS.values() if kind.priority == "high"}
_GRAVE = {kind.name for kind in KINDS.values() if _URGENT.intersection(kind.hides)}

Values = dict[str, Any]


def of(case: Case) -> Values:
    clock, longest = case.clock, max((each.lead_labels for each in case.segments), key=len, default=[])
    return {
        "version": __version__,
        "title": printable(", patient ".join(filter(None, (case.bed or case.record, case.patient)))),
        "source": printable(case.source),
        "test": origin_remark(case.origin),
        "start_s": case.start_s,
        "end_s": case.end_s,
        "is_open": case.is_open,
        "calibrated": case.calibrated,
        "leads": [printable(label) for label in longest],
        "correction": case.config.qt.correction,
        "qtc_high_ms": case.config.limits.qtc_high_ms,
        "most_af_burden": MOST_AF_BURDEN,
        "clock": clock.readings if clock else [],
        "zones": _zones(clock, case) if clock and clock.has_zone else [(0, 0, "")],
        "dated": not clock or clock.is_dated,
        "columns": [*TRENDS, *lead_trends(len(longest))],
        "most_unsure_share": MOST_UNSURE_SHARE,
        "notes": lines(case.remarks),
        "followed": lines(case.followed),
        "alarms": [_alarm_values(alarm, case.verdicts.get(alarm)) for alarm in case.alarms],
        "shares": [x._asdict() | {"title": printable(title_of(x.kind))} for x in shares(case.alarms, case.verdicts)],
        "blind": [(*each[:2], CAUSES[each.cause], each.cause in (*NO_ECG[:-1], "damaged")) for each in case.absences],
        "log": [(each.time_s, printable(each.text)) for each in case.log],
        "theirs": _their_alarms(case),
        "doses": [(each.time_s, printable(each.text)) for each in case.doses],
        "corrections": [
            {"id": entry_id, "who": printable(who), "utc": utc, "name": change.name, "text": printable(change.text)}
            | dict(zip(("start_s", "end_s"), change.span, strict=True))
            for entry_id, who, utc, change in case.corrections
        ],
    }


def lead_trends(leads: int) -> dict[str, tuple[str, int]]:
    """The column of leads.csv, and the lead's number, that each stands for."""
    return {f"{name}.{number}": (name, number) for number in range(1, leads + 1) for name in ("st_uv", "st_change_uv")}


def _their_alarms(case: Case) -> list[tuple[float, str]] | None:
    """Each change of them. None if no hospital monitor has said anything."""
    said = case.theirs()
    changes = said[said["alarms"] != said["alarms"].shift(fill_value="")]
    return list(zip(changes["time_s"], map(their_alarms_text, changes["alarms"]), strict=True)) if len(said) else None


def _zones(clock: Clock, case: Case) -> Sequence[tuple[int, float, str]]:
    """The clock may have been set back or on."""
    ends = [clock.utc_at(time_s) for time_s in (*case.span, *(at_s - 1e-3 for at_s, _ in clock.readings[1:]))]
    return zones(min(*ends, *(utc for _, utc in clock.readings)), max(ends))


def lines(texts: Sequence[str]) -> list[str]:
    return list(map(printable, dict.fromkeys(texts)))


def _alarm_values(alarm: Alarm, judged: Judged | None) -> Values:
    return {
        "kind": alarm.kind,
        "title": printable(title_of(alarm.kind)),
        "category": KINDS[alarm.kind].category if alarm.kind in KINDS else "patient",
        "priority": alarm.priority,
        "grave": alarm.priority == "high" and alarm.kind in _GRAVE,
        "began_s": alarm.began_s,
        "raised_s": alarm.raised_s,
        "cleared_s": alarm.cleared_s,
        "lasted_s": alarm.lasted_s,
        "detail": printable(alarm.detail or ""),
        "judged": judged and judged._asdict(),
    }
