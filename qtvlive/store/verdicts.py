"""A reviewer's verdicts, matched to the alarms and counted by kind."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from qtvlive.events import Alarm
from qtvlive.store.corrections import Saved, Verdict
from qtvlive.store.tables import ALARM_COLUMNS, csv_text

SAME_ALARM_S = 2.0  # another analysis may raise it a beat or two sooner or later
TABLES = ("verdicts.csv", "verdicts_by_kind.csv")


class Judged(NamedTuple):
    verdict: str
    note: str
    who: str
    utc: str


class Tally(NamedTuple):
    """`true_share` is among the alarms judged true or false."""

    kind: str
    alarms: int
    true: int
    false: int
    unsure: int
    not_judged: int
    true_share: float | None


def judge(alarms: Sequence[Alarm], entries: Iterable[Saved]) -> tuple[dict[Alarm, Judged], int]:
    """The latest verdict on each alarm, and how many verdicts have no alarm. The alarms are in order."""
    raised_s, judged, orphans = [alarm.raised_s for alarm in alarms], {}, 0
    for entry in entries:
        if isinstance(given := entry.correction, Verdict):
            first, end = (bisect_left(raised_s, given.time_s + by_s) for by_s in (-SAME_ALARM_S, SAME_ALARM_S))
            if near := [(abs(a.raised_s - given.time_s), a.id, a) for a in alarms[first:end] if a.kind == given.alarm]:
                judged[min(near)[2]] = Judged(given.verdict, given.note, entry.who, entry.utc)
            else:
                orphans += 1
    return judged, orphans


def shares(alarms: Sequence[Alarm], judged: Mapping[Alarm, Judged]) -> list[Tally]:
    counts = Counter((alarm.kind, judged[alarm].verdict if alarm in judged else None) for alarm in alarms)
    rows = []
    for kind, total in Counter(alarm.kind for alarm in alarms).items():
        true, false, unsure, open_ = (counts[kind, verdict] for verdict in ("true", "false", "unsure", None))
        rows.append(Tally(kind, total, true, false, unsure, open_, true / (true + false) if true + false else None))
    return rows


def verdict_tables(alarms: Sequence[Alarm], judged: Mapping[Alarm, Judged]) -> dict[str, str]:
    """Two CSV files, by name."""
    rows = (each._asdict() | (judged[each]._asdict() if each in judged else {}) for each in alarms)
    by_kind = csv_text(Tally._fields, map(Tally._asdict, shares(alarms, judged)))
    return dict(zip(TABLES, (csv_text((*ALARM_COLUMNS, *Judged._fields), rows), by_kind), strict=True))
