"""AF, patterns of early beats and alternans against labels and known changes, and how often every alarm sounds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from qtvlive.alarms.kinds import KINDS
from qtvlive.alarms.onsets import REACH_S, af_change
from qtvlive.alarms.patterns import pattern_grounds
from qtvlive.alarms.torsades import visible_alternans_uv
from qtvlive.engine import codes
from qtvlive.engine.facade import network_of
from qtvlive.engine.patterns.fibrillation import AF_CONTRACT
from qtvlive.engine.patterns.stage import Patterns, name_patterns
from qtvlive.engine.records import Vector, new_records
from qtvlive.events import Window
from qtvlive.research.evaluate import RecordScore, alarm_rate, result_by_record
from qtvlive.research.figures import ABSENT, Share, number, table, with_range
from qtvlive.research.records import ListedRecord
from qtvlive.research.scoring.rhythms import RHYTHMS
from qtvlive.spans import inside
from qtvlive.store.case import Case
from qtvlive.store.frames import events_of
from replay.training.patients import models_without
from replay.training.series import rows_at, series_of
from replay.validation.bench import HEALTHY, SINUS, Bench, paragraphs, references_of
from replay.validation.measuring import errors_in, total_and_weakest
from replay.validation.signals import Ecg

_ALTERNANS_CASES = ((0, 0), (0, 50), (20, 0), (40, 0), (40, 50))  # µV of alternans, and of muscle noise
_ALTERNANS_S, _ALTERNANS_SETTLED_S, _CLOSE_UV = 420, 180, 10
_AF_GRACE_S = RHYTHMS["af"].settling_s
_WATCHED = {
    "Healthy": ("fantasia/*", "nsrdb/*", *HEALTHY),
    "`mitdb`": ("mitdb/*",),
    "`svdb`": ("svdb/*",),
    "`vfdb`": ("vfdb/*",),
}


def af(bench: Bench) -> str:
    selection = bench.development("mitdb/*")
    return paragraphs(_by_record(bench.scores(selection.records), "af"), selection.caption())


def af_series(bench: Bench) -> str:
    rows = [(f"`{database}`", *af_in_series(bench, database)) for database in ("afdb", "ltafdb")]
    caption = bench.development("afdb/*", "ltafdb/*").caption()
    return paragraphs(table(("RR alone", "Seconds of AF found", "Found seconds that are AF"), rows), caption)


def af_onsets(bench: Bench) -> str:
    rows = []
    for database in ("afdb", "ltafdb"):
        errors = np.concatenate(bench.each(_af_errors_s, bench.development(f"{database}/*").records))
        for edge, begins in (("starts", 1), ("ends", 0)):
            sizes_s = abs(errors[errors[:, 0] == begins, 1:])
            figures = np.percentile(sizes_s, [50, 90], axis=0).T.ravel().tolist()
            rows.append((f"`{database}`, {edge}", *figures, Share(int(np.sum(sizes_s[:, 1] < 5)), len(sizes_s))))
    header = "Error, s", "Stated: median", "90th centile", "Dated back: median", "90th centile", "Within 5 s"
    return paragraphs(table(header, rows), bench.development("afdb/*", "ltafdb/*").caption())


def _af_errors_s(record: ListedRecord) -> Vector:
    """For each statement that follows a labelled change: whether AF begins, and how late it is stated and dated."""
    series, errors = series_of(record), []
    rows, times_s = series.rows, series.rows["time_s"]
    name_patterns(new_records(Patterns, 1), rows, *network_of(AF_CONTRACT, models_without(record.name)))
    changes = np.flatnonzero(np.diff(rows["pattern"] & codes.AF, prepend=0)).tolist()
    pvcs = rows["label"] == codes.VENTRICULAR
    for last, stated in pairwise([0, *changes]):
        if begins := bool(rows["pattern"][stated] & codes.AF):
            dated_s = pattern_grounds("af", rows[: stated + 1]).began_s  # which becomes the alarm's
        else:
            dated_s = times_s[af_change(times_s, rows["rr_ms"], pvcs, stated, last, begins=False)]
        from_s = max(times_s[last], times_s[stated] - REACH_S)
        labelled = [at_s for span in series.af if from_s < (at_s := span[not begins]) <= times_s[stated]]
        errors += [(begins, times_s[stated] - at_s, dated_s - at_s) for at_s in labelled[-1:]]
    return np.array(errors).reshape(-1, 3)


def af_in_series(bench: Bench, database: str) -> tuple[Share, Share]:
    true, found, both = np.sum(bench.each(_af_seconds, bench.development(f"{database}/*").records), axis=0).tolist()
    return Share(both, true), Share(both, found)


def _af_seconds(record: ListedRecord) -> tuple[int, int, int]:
    """Labelled AF, found, and both. Flutter is not scored, nor the first half minute after each change."""
    series = series_of(record)
    rows = rows_at(series.rows["time_s"], np.zeros(len(series.rows), bool))
    name_patterns(new_records(Patterns, 1), rows, *network_of(AF_CONTRACT, models_without(record.name)))
    times_s = np.arange(rows["time_s"][0], rows["time_s"][-1])
    scored = ~inside(times_s, series.flutter + [(edge, edge + _AF_GRACE_S) for span in series.af for edge in span])
    found = rows["pattern"][rows["time_s"].searchsorted(times_s, "right") - 1] & codes.AF > 0
    true, found = inside(times_s, series.af)[scored], found[scored]
    return int(true.sum()), int(found.sum()), int((true & found).sum())


def bigeminy(bench: Bench) -> str:
    selection = bench.development("mitdb/*")
    scores = bench.scores(selection.records)
    parts = (part for name in ("bigeminy", "trigeminy") for part in (f"{name.title()}:", _by_record(scores, name)))
    return paragraphs(*parts, selection.caption())


def supraventricular(bench: Bench) -> str:
    parts = []
    for database in ("mitdb", "svdb"):
        selection = bench.development(f"{database}/*")
        parts += [_by_record(bench.scores(selection.records), "supraventricular"), selection.caption()]
    return paragraphs(*parts)


def alarm_rates(bench: Bench) -> str:
    groups = {
        title: list(bench.scores(bench.development(*patterns).records).values()) for title, patterns in _WATCHED.items()
    }
    rows = [
        (f"`{name}`{' (optional)' * kind.optional}", *(_rate(scores, name) for scores in groups.values()))
        for name, kind in KINDS.items()
    ]
    every = [name for name, kind in KINDS.items() if not kind.is_news]
    usual = [name for name in every if not KINDS[name].optional]
    for title, kinds in (("All that are on by default", usual), ("All", every)):
        rows.append((f"**{title}**", *(_rate(scores, *kinds) for scores in groups.values())))
    header = [f"{title}, {alarm_rate(scores).hours:.1f} h" for title, scores in groups.items()]
    used = bench.development(*(pattern for patterns in _WATCHED.values() for pattern in patterns))
    return paragraphs(table(("Kind", *header), rows), used.caption())


def alternans(bench: Bench) -> str:
    selection, challenge, rows = bench.development(*SINUS), bench.development("twadb/*"), []
    by_case = zip(*bench.each(_read_back, selection.records), strict=True)
    for (added_uv, noise_uv), readings in zip(_ALTERNANS_CASES, by_case, strict=True):
        read_uv, floors_uv, clear = np.array([each for each in readings if each]).reshape(-1, 3).T
        counts = len(read_uv), int(np.sum(abs(read_uv - added_uv) <= _CLOSE_UV)), int(np.sum(clear > 0))
        spread = with_range(*np.percentile(read_uv, [50, 0, 100]).tolist()) if len(read_uv) else ABSENT
        floor_uv = float(np.median(floors_uv)) if len(read_uv) else None
        rows.append((added_uv, noise_uv, spread, floor_uv, *(Share(count, len(readings)) for count in counts)))
    header = "Added, µV", "Muscle noise, µV", "Read: median (range)", "Floor", "Measured", "Within 10 µV"
    last = []
    for name, (case, _) in bench.runs(challenge.records).items():
        window = events_of(Window, case.windows())[-1]
        is_clear = None if window.twa_uv is None else visible_alternans_uv(window) > 0
        last.append((name, window.twa_uv, window.twa_floor_uv, is_clear))
    return paragraphs(
        table((*header, "Clear of the floor"), rows),
        selection.caption(),
        table(("Record", "`twa_uv` at its end", "Floor", "Clear of the floor"), last),
        challenge.caption(),
    )


def _read_back(record: ListedRecord) -> list[tuple[float, ...] | None]:
    whole, beats_s = Ecg.read(record.source), references_of(record).beats()[0]
    ecg = replace(whole, samples=whole.samples[: _ALTERNANS_S * whole.fs])
    return [
        _alternans_in(ecg.with_alternans(beats_s, added_uv / 1000).with_noise("muscle", noise_uv / 1000).analyzed())
        for added_uv, noise_uv in _ALTERNANS_CASES
    ]


def _alternans_in(case: Case) -> tuple[float, ...] | None:
    """The medians of the value, its floor and its visible part, if half of the settled windows have them."""
    settled = events_of(Window, case.windows((_ALTERNANS_SETTLED_S, case.end_s)))
    known = [(w.twa_uv, w.twa_floor_uv or 0.0, visible_alternans_uv(w)) for w in settled if w.twa_uv is not None]
    return tuple(np.median(known, axis=0).tolist()) if 2 * len(known) > len(settled) else None


def _by_record(scores: Mapping[str, RecordScore], measure: str) -> str:
    result = result_by_record(scores, measure)
    if not result.rows:
        return "Neither the labels nor qtvlive name any in these records."
    return total_and_weakest(result, lambda row: errors_in(row[:2]))


def _rate(scores: Sequence[RecordScore], *kinds: str) -> str:
    rate = alarm_rate(scores, *kinds)
    return f"{number(rate.per_24h)} ({rate.alarms})" if rate.alarms else "0"
