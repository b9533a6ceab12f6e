"""A long stay: a real record is played again and again, and each time something else has happened to its lead."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qtvlive.alarms.kinds import KINDS
from qtvlive.config import Config
from qtvlive.research.figures import Share, number, table
from qtvlive.research.records import ListedRecord
from qtvlive.research.scoring.beats import match_beats
from qtvlive.store.case import Case
from qtvlive.store.frames import column
from replay.validation.bench import Bench, paragraphs
from replay.validation.signals import Array, Ecg

BREAK_S, SETTLED_S, SAME_QTC_MS = 20, 120, 30
WITH_ST = Config().changed({"limits": {"on": ["st_change"]}})
# In the order of the stay: what comes between two half hours, and the lead and gain of the second.
CHANGES = {
    "Off, and back as it was": ("off", 0, 1.0),
    "Off, and back inverted": ("off", 0, -1.0),
    "Off, and back as the other lead": ("off", 1, 1.0),
    "A calibration wave, and the first lead again": ("square", 0, 1.0),
    "Off, and back at a quarter of the size": ("off", 0, 0.25),
    "Back to full size, with no break": ("none", 0, 1.0),
    "Switched to the other lead, with no break": ("none", 1, 1.0),
    "Off, and the first lead again": ("off", 0, 1.0),
}


class HalfHour(NamedTuple):
    """Beside a fresh monitor that saw nothing before it."""

    same_beats: Share
    same_qtc: Share
    extra_alarms: set[str]


def long_stay(bench: Bench) -> str:
    selection = bench.development("mitdb/*", "svdb/*")
    stays = bench.each(half_hours, selection.records)
    rows = [_row(change, [stay[place] for stay in stays]) for place, change in enumerate(CHANGES)]
    every = [half_hour for stay in stays for half_hour in stay]
    extra = Counter(kind for half_hour in every for kind in sorted(half_hour.extra_alarms))
    headings = "What happened to the lead", "Same beats and labels", "QTc within 30 ms", "With an extra alarm"
    return paragraphs(
        table(headings, [_row("all", every), *rows]),
        f"The extra alarms: {', '.join(f'`{kind}` {count}' for kind, count in extra.most_common()) or 'none'}.",
        selection.caption(),
    )


def half_hours(record: ListedRecord) -> list[HalfHour]:
    ecg = Ecg.read(record.source)
    leads, between = ecg.samples - np.nanmedian(ecg.samples, axis=0), _breaks(ecg.fs)

    def analyzed(*parts: Array) -> Case:
        return replace(ecg, samples=np.concatenate(parts)[:, None]).analyzed(WITH_ST)

    parts = [part for before, lead, gain in CHANGES.values() for part in (between[before], gain * leads[:, lead])]
    stay, undisturbed = analyzed(leads[:, 0], *parts), analyzed(np.tile(leads[:, 0], len(CHANGES) + 1))
    starts_s = np.cumsum([len(leads), *map(len, parts)])[1::2] / ecg.fs
    results = []
    for start_s, part in zip(starts_s, parts[1::2], strict=True):
        fresh, end_s = analyzed(part), start_s + len(part) / ecg.fs
        extra = _kinds(stay, start_s - BREAK_S, end_s - BREAK_S) - _kinds(fresh) - _kinds(undisturbed)
        results.append(HalfHour(_same_beats(stay, fresh, start_s), _same_qtc(stay, fresh, start_s), extra))
    return results


def _breaks(fs: int) -> dict[str, Array]:
    time_s = np.arange(BREAK_S * fs) / fs
    return {"none": time_s[:0], "off": np.nan * time_s, "square": 1.0 * (time_s % 0.5 < 0.2)}


def _kinds(case: Case, start_s: float = 0.0, end_s: float = np.inf) -> set[str]:
    raised = {alarm.kind for alarm in case.alarms if start_s <= alarm.raised_s < end_s}
    return {kind for kind in raised if KINDS[kind].category != "technical"}


def _same_beats(stay: Case, fresh: Case, start_s: float) -> Share:
    due, ours = fresh.beats((SETTLED_S, np.inf)), stay.outline
    partners, labels = match_beats(column(due, "time_s") + start_s, column(ours, "time_s")), ours["label"].tolist()
    return Share(sum(n >= 0 and labels[n] == label for label, n in zip(due["label"], partners, strict=True)), len(due))


def _same_qtc(stay: Case, fresh: Case, start_s: float) -> Share:
    due, windows = fresh.windows().query(f"time_s >= {SETTLED_S} and qtc_ms > 0"), stay.windows()
    ours = np.interp(column(due, "time_s") + start_s, column(windows, "time_s"), column(windows, "qtc_ms"))
    return Share(int(np.sum(np.abs(ours - column(due, "qtc_ms")) <= SAME_QTC_MS)), len(due))


def _row(title: str, half_hours: list[HalfHour]) -> tuple[str, str, str, Share]:
    def percent(shares: list[Share]) -> str:
        return f"{number(100 * sum(share.count for share in shares) / sum(share.of for share in shares))}%"

    beats, qtc, extra = zip(*half_hours, strict=True)
    return title, percent(list(beats)), percent(list(qtc)), Share(sum(map(bool, extra)), len(extra))
