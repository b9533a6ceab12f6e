"""The delineator in the whole engine, on patients that it was not fitted to: against the marks, and on long QT."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from qtvlive.engine.codes import UNSURE_MS
from qtvlive.engine.repolarisation.delineator_features import ONSET, QRS_END, T_END, T_PEAK
from qtvlive.engine.timing import RATE_HZ, SAMPLE_MS
from qtvlive.research.evaluate import HEADINGS
from qtvlive.research.figures import Share, table
from qtvlive.research.records import ListedRecord
from qtvlive.research.scoring.beats import match_beats
from qtvlive.research.scoring.waves import WaveScore, score_waves, wave_figures
from qtvlive.sources.formats.labels import read_labels
from qtvlive.store.frames import column
from replay.delineation.averages import LUDB_LEADS, Average, marks_of, recorded_averages
from replay.validation.bench import Bench, named, paragraphs
from replay.validation.signals import Array, Ecg

GROSS_MS = 50
SHORTEST_LONG_QT_MS, LONG_RR_S, NOTCH_MS = 500, 1.2, 110
STEADY_BEATS, RAMP_BEATS, NOISE = 40, 500, 0.01  # of the QRS
_LONG_QTS = {  # the QT in ms; whether the T wave is notched; and whether it gets there slowly
    "As recorded": (0, False, False),
    **{f"Stretched to {qt_ms} ms": (qt_ms, False, False) for qt_ms in (500, 600, 700)},
    **{f"Notched, {qt_ms} ms": (qt_ms, True, False) for qt_ms in (600, 700)},
    "Drawn out to 700 ms over ten minutes": (700, False, True),
}
_ERRORS = ("Measured", "Within 30 ms", "Median error, ms", "Mean absolute error, ms")


def delineator(bench: Bench) -> str:
    qtdb, ludb = bench.development("qtdb/*"), bench.development("ludb/*")
    return paragraphs(_against_qtdb(bench, qtdb.records), _against_ludb(bench, ludb.records), ludb.caption())


def _against_qtdb(bench: Bench, records: Sequence[ListedRecord]) -> str:
    scores, evened, widths = {}, [], {}
    for name, (case, references) in bench.runs(records).items():
        marks = references.wave_marks()
        scores[name] = score = score_waves(case, marks)
        if len(score.t_end_ms):
            evened.append(WaveScore(score.marked, *(errors - errors.mean() for errors in score[1:])))
            matched = match_beats(marks[:, 0], column(case.outline, "time_s"))
            beats = case.beats().iloc[matched[matched >= 0]]
            widths[name] = float(np.nanmedian(column(beats, "qt_upper_ms") - column(beats, "qt_lower_ms")))
    off = {name: float(np.mean(scores[name].t_end_ms - scores[name].onset_ms)) for name in widths}
    rows = [
        ("Where it was sure", *wave_figures([scores[name] for name in widths if widths[name] <= UNSURE_MS])),
        ("With each record's mean error taken off", *wave_figures(evened)),
    ]
    gross = [
        f"{name} ({ms:+.0f} ms{', unsure' * (widths[name] > UNSURE_MS)})"
        for name, ms in off.items()
        if abs(ms) > GROSS_MS
    ]
    return paragraphs(
        table(("QT Database", *HEADINGS["qt"][1:]), rows),
        named(f"Of {len(off)} records, these are over {GROSS_MS} ms off", gross),
    )


def _against_ludb(bench: Bench, records: Sequence[ListedRecord]) -> str:
    names = "`qt_ms`, 12 leads", "`qt_global_ms`, 12 leads", "`qt_ms`, lead II"
    errors_ms = zip(*bench.each(_ludb_errors_ms, records), strict=True)
    rows = [
        (name, *_figures([ms for ms in own if ms is not None], 20)) for name, own in zip(names, errors_ms, strict=True)
    ]
    return table(("LUDB", *_ERRORS[:1], "Within 20 ms", *_ERRORS[2:]), rows)


def _ludb_errors_ms(record: ListedRecord) -> list[float | None]:
    """NaN where we give no QT, and None where the cardiologists give none."""
    marks = [marks_of(read_labels(Path(record.source), lead)) for lead in LUDB_LEADS]
    qts_ms = [_median(SAMPLE_MS * (each[:, T_END] - each[:, ONSET])) for each in marks]
    twelve, one = (Ecg.read(record.source, *leads).analyzed().beats() for leads in (LUDB_LEADS, ["ii"]))
    ours = column(twelve, "qt_ms"), column(twelve, "qt_global_ms"), column(one, "qt_ms")
    theirs = _median(np.array(qts_ms)), _global_ms(np.vstack(marks)), qts_ms[1]
    return [_median(own) - ms if np.isfinite(ms) else None for own, ms in zip(ours, theirs, strict=True)]


def _global_ms(marks: Array) -> float:
    marks = marks[np.argsort(marks[:, ONSET])]
    beats = np.split(marks, np.flatnonzero(np.diff(marks[:, ONSET]) > 0.25 * RATE_HZ) + 1)
    spans = [np.nanmax(beat[:, T_END]) - beat[:, ONSET].min() for beat in beats if np.isfinite(beat[:, T_END]).any()]
    return SAMPLE_MS * _median(np.array(spans))


def long_qt(bench: Bench) -> str:
    selection, rows = bench.development("qtdb/*"), []
    patients = [each for each in bench.each(_lengthened, selection.records) if each]
    for title, outcomes in zip(_LONG_QTS, zip(*patients, strict=True), strict=True):
        missed = sum(error_ms < -GROSS_MS and not unsure for error_ms, unsure in outcomes)
        rows.append((title, *_figures([error_ms for error_ms, _ in outcomes], 30), missed))
    header = "Beats of the QT Database", *_ERRORS, f"Over {GROSS_MS} ms short, and sure"
    return paragraphs(table(header, rows), selection.caption())


def _lengthened(record: ListedRecord) -> list[tuple[float, bool]]:
    """The error and the doubt in each case. The true QT is the marked one plus what was added to the average beat."""
    averages, outcomes = [each for each in recorded_averages(record) if np.isfinite(each.common).all()], []
    if not averages or _qt_ms(average := averages[-1]) >= SHORTEST_LONG_QT_MS:
        return []
    for qt_ms, notched, slowly in _LONG_QTS.values():
        goal_ms = qt_ms or _qt_ms(average)
        course = np.r_[np.linspace(_qt_ms(average), goal_ms, RAMP_BEATS * slowly), np.full(STEADY_BEATS, goal_ms)]
        beats = _repeated(average, course, notched).analyzed().beats().tail(10)
        outcomes.append((_median(column(beats, "qt_ms")) - goal_ms, _is_unsure(beats)))
    return outcomes


def _is_unsure(beats: pd.DataFrame) -> bool:
    return _median(column(beats, "qt_upper_ms") - column(beats, "qt_lower_ms")) > UNSURE_MS


def _qt_ms(average: Average) -> float:
    return SAMPLE_MS * (average.common[T_END] - average.common[ONSET])


def _repeated(average: Average, qts_ms: Array, notched: bool) -> Ecg:
    """The whole of ST and T is stretched evenly. A notched T wave is the sum of itself and a smaller, later copy."""
    marks, places = average.common, np.arange(round(LONG_RR_S * RATE_HZ)) + average.common[ONSET] - 240 / SAMPLE_MS
    last = min(marks[T_END] + 60 / SAMPLE_MS, marks[ONSET] + average.room - 220 / SAMPLE_MS, average.waves.shape[1] - 1)
    last, spline = max(last, marks[T_END]), make_interp_spline(np.arange(average.waves.shape[1]), average.waves.T)

    def beat(qt_ms: float, delay_ms: float = 0.0) -> Array:
        t_end = marks[ONSET] + qt_ms / SAMPLE_MS
        before = np.array([places[0], marks[QRS_END], marks[T_END], last])
        after = np.array([places[0], marks[QRS_END], t_end, t_end + last - marks[T_END] + 1e-6])
        wave = spline(np.interp(places - delay_ms / SAMPLE_MS, after, before))
        return wave - np.outer(np.interp(places, [after[-1], places[-1]], [0, 1]), wave[-1] - spline(places[0]))

    def notch(qt_ms: float) -> Array:
        peak = marks[QRS_END] + (marks[T_PEAK] - marks[QRS_END]) * (qt_ms - NOTCH_MS) / _qt_ms(average)
        share = np.interp(places, [marks[QRS_END] + NOTCH_MS / SAMPLE_MS, peak + NOTCH_MS / SAMPLE_MS / 2], [0, 0.45])[
            :, None
        ]
        return (1 - share) * beat(qt_ms - NOTCH_MS) + share * beat(qt_ms - NOTCH_MS, NOTCH_MS)

    samples = np.vstack([notch(qt_ms) if notched else beat(qt_ms) for qt_ms in qts_ms])
    return Ecg(
        samples + np.random.default_rng(0).normal(0, NOISE * np.ptp(samples, axis=0), samples.shape),
        RATE_HZ,
        average.record,
    )


def _figures(errors_ms: Sequence[float], close_ms: float) -> tuple[Share, Share, float, float]:
    known = np.array([error for error in errors_ms if np.isfinite(error)])
    close = int((abs(known) <= close_ms).sum())
    return Share(len(known), len(errors_ms)), Share(close, len(errors_ms)), _median(known), float(abs(known).mean())


def _median(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan
