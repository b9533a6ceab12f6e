"""QT and its bounds on hospital patients and under drugs, against the QT that a cart or a study stated."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qtvlive.engine.codes import UNSURE_MS
from qtvlive.research.figures import Share, number, table
from qtvlive.research.records import ListedRecord
from qtvlive.store.frames import column
from replay.delineation.strips import CART, stated
from replay.validation.bench import Bench, paragraphs
from replay.validation.signals import Array, Ecg

CLOSE_MS, SHORT_MS, LONG_QTC_MS = 30, 40, 470
_QTC_BANDS_MS, _T_BANDS_UV = (0, 410, 440, LONG_QTC_MS, 1000), (0, 100, 200, 10_000)
_HEADINGS = "Strips", "Within 30 ms", "Unsure", "Truth over the upper bound", "Under the lower", "Short and sure"


class Outcome(NamedTuple):
    """Ours less the stated QT, or NaN where we give none."""

    error_ms: float
    lower_ms: float
    upper_ms: float
    t_uv: float
    header: dict[str, str]


def hospital_qt(bench: Bench) -> str:
    patients, drugs = bench.development(f"{CART}/*"), bench.development("ecgrdvq/*")
    every, second = zip(*bench.each(_outcomes, patients.records), strict=True)
    offset_ms = -float(np.nanmedian([each.error_ms for each in every]))

    def row(title: str, chosen: Callable[[Outcome], bool]) -> tuple[object, ...]:
        return _row(title, [each for each in second if chosen(each)], offset_ms)

    def bands(title: str, edges: Sequence[float], value: Callable[[Outcome], float]) -> list[tuple[object, ...]]:
        names = [f"under {edges[1]}", *(f"{a} to {b}" for a, b in pairwise(edges[1:-1]))]
        return [
            row(title.format(name), lambda each, n=n: edges[n] <= value(each) < edges[n + 1])  # type: ignore[misc]
            for n, name in enumerate([*names, f"from {edges[-2]}"])
        ]

    rows = [
        _row("All eight leads", every, offset_ms),
        row("Lead II", lambda each: True),
        row("Lead II, in sinus rhythm", lambda each: each.header["Rhythm"] in ("SR", "SB", "ST")),
        *bands("Lead II, the cart's QTc {} ms", _QTC_BANDS_MS, lambda each: float(each.header["QTc"])),
        *bands("Lead II, a T wave {} µV", _T_BANDS_UV, lambda each: each.t_uv),
        _row("Lead II under dofetilide or quinidine", [own[0] for own in bench.each(_outcomes, drugs.records)], 0.0),
    ]
    note = f"The cart's QT is a median of {number(offset_ms)} ms longer than ours in all eight leads."
    return paragraphs(table(("", *_HEADINGS), rows), note, patients.caption(), drugs.caption())


def _row(title: str, outcomes: Sequence[Outcome], offset_ms: float) -> tuple[object, ...]:
    """The bounds are judged against the stated QT less its offset, and the rest against it as it stands."""
    error, lower, upper = np.array([each[:3] for each in outcomes]).T
    given = int(np.isfinite(error).sum())
    shares = (
        Share(int((abs(error) <= CLOSE_MS).sum()), len(error)),
        Share(int((upper - lower > UNSURE_MS).sum()), len(error)),
        Share(int((upper + offset_ms < 0).sum()), given),
        Share(int((lower + offset_ms > 0).sum()), given),
        Share(int(((error < -SHORT_MS) & (upper < 0)).sum()), len(error)),
    )
    return title, len(error), *(f"{number(share.percent)}%" for share in shares)


def _outcomes(record: ListedRecord) -> list[Outcome]:
    """In all its leads, and in lead II."""
    return [_outcome(Ecg.read(record.source, *leads), stated(record)) for leads in ((), ("II",))]


def _outcome(ecg: Ecg, header: dict[str, str]) -> Outcome:
    beats, stated_ms = ecg.analyzed().beats(), float(header["QT"])
    measured = beats.dropna(subset="qt_ms")
    errors_ms = (float(measured[name].median()) - stated_ms for name in ("qt_ms", "qt_lower_ms", "qt_upper_ms"))
    t_uv = _t_height_uv(replace(ecg, samples=ecg.samples[:, 0]), column(beats, "time_s"), stated_ms)
    return Outcome(*errors_ms, t_uv, header)  # type: ignore[call-arg]


def _t_height_uv(lead: Ecg, beats_s: Array, qt_ms: float) -> float:
    """Of the median beat, from 100 ms after its R peak to about the stated T end."""
    times_s = beats_s[:, None] + np.arange(100, max(qt_ms - 40, 140), 4) / 1000
    waves = np.interp(times_s, lead.times_s, lead.samples)
    return 1000 * float(np.ptp(np.median(waves - waves[:, -1:], axis=0))) if len(waves) else 0.0
