"""A reviewer's verdicts, matched to the alarms and counted by kind."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from qtvlive.events import Alarm
from qtvlive.store.corrections import Entry, Verdict
from qtvlive.store.tables import ALARM_COLUMNS, table_row

SAME_ALARM_S = 2.0  # another analysis may raise it a beat or two sooner or later
TABLES = ("verdicts.csv", "verdicts_by_kind.csv")


class Judged(NamedTuple):
    verdict: str
    note: str
    who: str
    utc: str


class Share(NamedTuple):
    """`true_share` is among the alarms judged true or false."""

    kind: str
    alarms: int
    true: int
    false: int
    unsure: int
    not_judged: int
    true_share: float | None


def judge(alarms: Sequence[Alarm], entries: Iterable[Entry]) -> tuple[dict[Alarm, Judged], list[str]]:
    """The latest verdict on each alarm, and a note if some verdicts have no alarm."""
    by_kind: dict[str, list[Alarm]] = {}
    for alarm in alarms:
        by_kind.setdefault(alarm.kind, []).append(alarm)
    judged, orphans = {}, 0
    for entry in entries:
        if isinstance(given := entry.correction, Verdict):
            distances = [(abs(each.raised_s - given.time_s), each) for each in by_kind.get(given.alarm, ())]
            distance_s, nearest = min(distances, key=lambda pair: pair[0], default=(0.0, None))
            if nearest and distance_s <= SAME_ALARM_S:
                judged[nearest] = Judged(given.verdict, given.note, entry.who, entry.utc)
            else:
                orphans += 1
    return judged, [f"{orphans} verdict(s) are on alarms that this analysis did not raise"] if orphans else []


def shares(alarms: Sequence[Alarm], judged: Mapping[Alarm, Judged]) -> list[Share]:
    counts = Counter((alarm.kind, judged[alarm].verdict if alarm in judged else None) for alarm in alarms)
    rows = []
    for kind, total in Counter(alarm.kind for alarm in alarms).items():
        true, false, unsure, open_ = (counts[kind, verdict] for verdict in ("true", "false", "unsure", None))
        rows.append(Share(kind, total, true, false, unsure, open_, true / (true + false) if true + false else None))
    return rows


def verdict_tables(alarms: Sequence[Alarm], judged: Mapping[Alarm, Judged]) -> dict[str, str]:
    """Two CSV files, by name."""
    rows = [(*(getattr(each, name) for name in ALARM_COLUMNS), *judged.get(each, [None] * 4)) for each in alarms]
    texts = _csv((*ALARM_COLUMNS, *Judged._fields), rows), _csv(Share._fields, shares(alarms, judged))
    return dict(zip(TABLES, texts, strict=True))


def _csv(columns: tuple[str, ...], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([columns, *(table_row(columns, row) for row in rows)])
    return text.getvalue()
