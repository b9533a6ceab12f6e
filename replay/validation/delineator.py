"""The delineator in the whole engine, on patients that it was not fitted to: against the marks, and on long QT."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from scipy.interpolate import make_interp_spline

from qtvlive.engine.codes import UNSURE_MS
from qtvlive.engine.models.contract import Models
from qtvlive.engine.repolarisation.delineator_features import ONSET, QRS_END, T_END, T_PEAK
from qtvlive.engine.timing import RATE_HZ, SAMPLE_MS
from qtvlive.events import Beat
from qtvlive.sources.formats.labels import read_labels
from qtvlive.study.evaluate import HEADINGS
from qtvlive.study.figures import Share, table
from qtvlive.study.records import Record
from qtvlive.study.scoring.beats import match_beats
from qtvlive.study.scoring.waves import WaveScore, score_waves, wave_figures
from qtvlive.study.timeline import column
from replay.delineation.averages import LUDB_LEADS, Average, marks_of
from replay.training.patients import fold_of
from replay.validation.bench import named, paragraphs, references_of
from replay.validation.signals import Array, Ecg

GROSS_MS = 50
LONG_QTS_MS, LONG_RR_S, NOTCH_MS = (500, 600, 700), 1.2, 110
STEADY_BEATS, RAMP_BEATS, NOISE = 40, 500, 0.01  # of the QRS


def against_qtdb(records: Sequence[Record], by_fold: Mapping[int, Models]) -> str:
    scores, evened, widths = {}, [], {}
    for record in records:
        timeline, marks = (
            Ecg.read(record.source).analyzed_by(by_fold[fold_of(record.name)]),
            references_of(record).wave_marks(),
        )
        scores[record.name] = score = score_waves(timeline, marks)
        if len(score.t_end_ms):
            evened.append(WaveScore(score.marked, *(errors - errors.mean() for errors in score[1:])))
            beats = [timeline.beats[index] for index in match_beats(marks[:, 0], column(timeline.beats, "time_s"))]
            widths[record.name] = float(np.nanmedian(column(beats, "qt_upper_ms") - column(beats, "qt_lower_ms")))
    off = {name: float(np.mean(scores[name].t_end_ms - scores[name].onset_ms)) for name in widths}
    rows = [
        ("All records", *wave_figures(list(scores.values()))),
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


def against_ludb(records: Sequence[Record], by_fold: Mapping[int, Models]) -> str:
    errors: dict[str, list[float]] = {"`qt_ms`, 12 leads": [], "`qt_global_ms`, 12 leads": [], "`qt_ms`, lead II": []}
    for record in records:
        marks = [marks_of(read_labels(Path(record.source), lead)) for lead in LUDB_LEADS]
        qts_ms = [_median(SAMPLE_MS * (each[:, T_END] - each[:, ONSET])) for each in marks]
        twelve, one = (
            Ecg.read(record.source, *leads).analyzed_by(by_fold[fold_of(record.name)]).beats
            for leads in (LUDB_LEADS, ["ii"])
        )
        pairs = (
            (twelve, "qt_ms", _median(np.array(qts_ms))),
            (twelve, "qt_global_ms", _global_ms(np.vstack(marks))),
            (one, "qt_ms", qts_ms[1]),
        )
        for own, (beats, name, theirs) in zip(errors.values(), pairs, strict=True):
            own += [_median(column(beats, name)) - theirs] if np.isfinite(theirs) else []
    return table(
        ("LUDB", *_ERRORS[:1], "Within 20 ms", *_ERRORS[2:]),
        [(name, *_figures(own, 20)) for name, own in errors.items()],
    )


def _global_ms(marks: Array) -> float:
    marks = marks[np.argsort(marks[:, ONSET])]
    beats = np.split(marks, np.flatnonzero(np.diff(marks[:, ONSET]) > 0.25 * RATE_HZ) + 1)
    spans = [np.nanmax(beat[:, T_END]) - beat[:, ONSET].min() for beat in beats if np.isfinite(beat[:, T_END]).any()]
    return SAMPLE_MS * _median(np.array(spans))


def on_long_qt(averages: Sequence[Average], by_fold: Mapping[int, Models]) -> str:
    """Each patient's own average beat, made longer and repeated. The true QT is the marked one plus what was added."""
    patients = {
        each.record: each for each in averages if each.record.startswith("qtdb/") and np.isfinite(each.common).all()
    }
    patients = {name: each for name, each in patients.items() if _qt_ms(each) < LONG_QTS_MS[0]}
    cases = [(f"Stretched to {qt_ms} ms", qt_ms, False, False) for qt_ms in LONG_QTS_MS]
    cases += [(f"Notched, {qt_ms} ms", qt_ms, True, False) for qt_ms in LONG_QTS_MS[1:]]
    cases += [(f"Drawn out to {LONG_QTS_MS[-1]} ms over ten minutes", LONG_QTS_MS[-1], False, True)]
    rows = []
    for title, qt_ms, notched, slowly in [("As recorded", 0, False, False), *cases]:
        errors, missed = [], 0
        for name, average in patients.items():
            goal_ms = qt_ms or _qt_ms(average)
            course = np.r_[np.linspace(_qt_ms(average), goal_ms, RAMP_BEATS * slowly), np.full(STEADY_BEATS, goal_ms)]
            beats = _repeated(average, course, notched).analyzed_by(by_fold[fold_of(name)]).beats[-10:]
            errors.append(_median(column(beats, "qt_ms")) - goal_ms)
            missed += errors[-1] < -GROSS_MS and not _is_unsure(beats)
        rows.append((title, *_figures(errors, 30), missed))
    return table(("Beats of the QT Database", *_ERRORS, f"Over {GROSS_MS} ms short, and sure"), rows)


def _is_unsure(beats: Sequence[Beat]) -> bool:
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
    return Ecg(samples + np.random.default_rng(0).normal(0, NOISE * np.ptp(samples, axis=0), samples.shape), RATE_HZ)


_ERRORS = ("Measured", "Within 30 ms", "Median error, ms", "Mean absolute error, ms")


def _figures(errors_ms: Sequence[float], close_ms: float) -> tuple[Share, Share, float, float]:
    known = np.array([error for error in errors_ms if np.isfinite(error)])
    close = int((abs(known) <= close_ms).sum())
    return Share(len(known), len(errors_ms)), Share(close, len(errors_ms)), _median(known), float(abs(known).mean())


def _median(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan
