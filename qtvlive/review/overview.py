"""What the page holds of the whole stay: its clock, alarms, verdicts, gaps and corrections."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from qtvlive import __version__
from qtvlive.alarms.kinds import KINDS
from qtvlive.events import MOST_AF_BURDEN, Alarm
from qtvlive.report.coverage import blind_stretches
from qtvlive.review.stay import Stay
from qtvlive.review.survey import NUMERIC
from qtvlive.review.zones import zones
from qtvlive.store import adjudication, correcting
from qtvlive.store.corrections import Exclude
from qtvlive.stream import UNKNOWN_DATE
from qtvlive.text import origin_remark, printable

# Those that hide an alarm of high priority at the bedside stand out here, so that a long tachycardia buries no VF.
_URGENT = {kind.name for kind in KINDS.values() if kind.priority == "high"}
_GRAVE = {kind.name for kind in KINDS.values() if _URGENT.intersection(kind.hides)}

Values = dict[str, Any]


def of(stay: Stay) -> Values:
    case, entries = stay.named.case, [entry for part in stay.parts for entry in part.file.standing]
    alarms, verdicts, orphans = _judged(stay)
    start = case.start_time
    clock = [(at_s + part.offset_s, utc) for part in stay.parts for at_s, utc in part.clock()]
    has_zone = clock and (case.utc_at or (start and start.tzinfo))
    return {
        "version": __version__,
        "title": printable(", patient ".join(filter(None, (case.bed or case.record, case.patient)))),
        "source": printable(case.source),
        "test": next(filter(None, (origin_remark(part.case.origin) for part in stay.parts)), None),
        "start_s": stay.start_s,
        "end_s": stay.end_s,
        "opens_at_s": case.start_s + stay.named.offset_s,
        "is_open": stay.parts[-1].is_open,
        "calibrated": all(part.case.calibrated for part in stay.parts),
        "leads": [printable(case.lead_label(lead)) for lead in range(len(case.lead_names))],
        "correction": case.config.qt.correction,
        "qtc_high_ms": case.config.limits.qtc_high_ms,
        "most_af_burden": MOST_AF_BURDEN,
        "clock": clock,
        "zones": _zones(clock, stay.end_s) if has_zone else [(0, 0, "")],
        "dated": not start or start.date() != UNKNOWN_DATE,
        "columns": NUMERIC[1:],
        "notes": lines([*(note for part in stay.parts for note in part.notes), *orphans]),
        "followed": lines(correcting.review_notes(list({entry.id: entry for entry in entries}.values()))),
        "alarms": [_alarm_values(alarm, verdicts.get(alarm)) for alarm in alarms],
        "shares": [share._asdict() | {"title": _title(share.kind)} for share in adjudication.shares(alarms, verdicts)],
        "blind": _blind(stay, alarms),
        "log": [(at_s, printable(text)) for at_s, text in stay.log()],
        "doses": [(at_s + part.offset_s, printable(text)) for part in stay.parts for at_s, text in part.case.doses],
        "corrections": _corrections(stay),
    }


def _judged(stay: Stay) -> tuple[list[Alarm], dict[Alarm, adjudication.Judged], list[str]]:
    """An alarm that lasts through a long gap is in two recordings, and the later one knows its end."""
    alarms: dict[tuple[str, int, float], Alarm] = {}
    verdicts, notes = {}, []
    for part in stay.parts:
        own, orphans = adjudication.judge(part.case.alarms, part.file.standing)
        notes += orphans
        for stored in part.case.alarms:
            alarm = stored
            if alarm.cleared_s is None and part is not stay.parts[-1]:
                alarm = alarm._replace(cleared_s=part.case.end_s)
            if by_s := part.offset_s:
                cleared_s = None if alarm.cleared_s is None else round(alarm.cleared_s + by_s, 5)
                alarm = alarm._replace(raised_s=round(alarm.raised_s + by_s, 5), cleared_s=cleared_s)
            alarms[key := (alarm.kind, alarm.id, alarm.raised_s)] = alarm
            if stored in own:
                verdicts[key] = own[stored]
    return list(alarms.values()), {alarms[key]: judged for key, judged in verdicts.items()}, notes


def verdict_tables(stay: Stay) -> dict[str, str]:
    return adjudication.verdict_tables(*_judged(stay)[:2])


def _blind(stay: Stay, alarms: Sequence[Alarm]) -> list[tuple[float, float, str]]:
    gaps = [(start + part.offset_s, end + part.offset_s) for part in stay.parts for start, end in part.gaps]
    breaks = ((a.case.end_s + a.offset_s, b.case.start_s + b.offset_s) for a, b in pairwise(stay.parts))
    gaps += [(start, end) for start, end in breaks if end - start > 1e-6]
    return [(*stretch,) for stretch in blind_stretches(alarms, gaps, (stay.start_s, stay.end_s))]


def _corrections(stay: Stay) -> list[Values]:
    """In the order of their making. The shares of one that spans several parts are one."""
    found: dict[str, Values] = {}
    for part in stay.parts:
        for entry in part.file.standing:
            correction = entry.correction
            start_s, end_s = (time_s + part.offset_s for time_s in correction.span)
            values = {"id": entry.id, "who": printable(entry.who), "utc": entry.utc, "name": correction.name}
            whole = found.setdefault(entry.id, values | {"text": printable(correction.text), "start_s": start_s})
            whole["end_s"] = end_s
            if isinstance(correction, Exclude) and whole["start_s"] < start_s:
                whole["text"] = printable(Exclude(whole["start_s"], end_s, correction.note).text)
    return sorted(found.values(), key=lambda values: values["utc"])


def _zones(clock: Sequence[tuple[float, float]], end_s: float) -> list[tuple[int, float, str]]:
    """The clock may have been set back or on."""
    ends_s = [*(at_s for at_s, _ in clock[1:]), end_s]
    last_utc = max(utc + until_s - at_s for (at_s, utc), until_s in zip(clock, ends_s, strict=True))
    return [(*zone,) for zone in zones(min(utc for _, utc in clock), last_utc)]


def lines(texts: Sequence[str]) -> list[str]:
    return list(map(printable, dict.fromkeys(texts)))


def _title(kind: str) -> str:
    return KINDS[kind].title if kind in KINDS else printable(str(kind))


def _alarm_values(alarm: Alarm, judged: adjudication.Judged | None) -> Values:
    return {
        "kind": alarm.kind,
        "title": _title(alarm.kind),
        "category": KINDS[alarm.kind].category if alarm.kind in KINDS else "patient",
        "priority": alarm.priority,
        "grave": alarm.priority == "high" and alarm.kind in _GRAVE,
        "raised_s": alarm.raised_s,
        "cleared_s": alarm.cleared_s,
        "detail": printable(alarm.detail or ""),
        "judged": judged and judged._asdict(),
    }
