"""Beats, PVCs and QT against the databases' labels, and QT against known changes."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qtvlive.research.evaluate import HEADINGS, RecordScore, Scores, result_by_record, score_record
from qtvlive.research.figures import Share, number, table
from qtvlive.research.records import ListedRecord
from qtvlive.research.scoring.beats import LEARNING_S, match_beats
from qtvlive.store.case import Case
from qtvlive.store.frames import column, joined
from replay.validation.bench import SINUS, Bench, Selection, named, paragraphs, references_of, with_method
from replay.validation.signals import Array, Ecg

METHODS = ("shift", "tangent", "stretch")
WEAKEST = 6
_PACED = ("mitdb/102", "mitdb/104", "mitdb/107", "mitdb/217")
_NOISY_RECORDS = 8
_NOISE_BURST_S = 120
_NOISE_OVER_QRS = 0.2
_QRS_HALF_WIDTH_S = 0.06
_SHIFT_SD_MS = 4
_TRACKING_NOISE_MV = 0.05


class Tracking(NamedTuple):
    gain: float
    error_ms: float
    noise_ms: float


def beats(bench: Bench) -> str:
    selection = bench.development("mitdb/*")
    result = result_by_record(bench.scores(selection.records), "beats")
    found = joined([run.case.beats(None, ["time_s", "reported_s"]) for run in bench.runs(selection.records).values()])
    median, late = np.percentile(column(found, "reported_s") - column(found, "time_s"), [50, 99])
    delay = f"A beat is reported {median:.2f} s after its R peak (median), and 99% are within {late:.2f} s."
    return paragraphs(total_and_weakest(result, errors_in), delay, selection.caption())


def noise(bench: Bench) -> str:
    records, missing = bench.development("mitdb/*")
    records = [record for record in records if record.name not in _PACED][:_NOISY_RECORDS]
    scores = dict(zip((record.name for record in records), bench.each(score_in_noise, records), strict=True))
    return paragraphs(
        total_and_weakest(result_by_record(scores, "beats"), errors_in), Selection(records, missing).caption()
    )


def score_in_noise(record: ListedRecord) -> RecordScore:
    ecg, references = Ecg.read(record.source), references_of(record)
    peaks = np.rint(references.beats()[0][1:300] * ecg.fs).astype(int)
    reach = round(_QRS_HALF_WIDTH_S * ecg.fs)
    qrs_mv = np.median(np.ptp(ecg.samples[peaks[:, None] + np.arange(-reach, reach)], axis=1), axis=0)
    burst = (ecg.times_s - LEARNING_S) // _NOISE_BURST_S
    noisy = ecg.with_noise("motion", np.outer((burst >= 0) & (burst % 2 == 0), _NOISE_OVER_QRS * qrs_mv))
    return score_record(noisy.analyzed(), references)


def qt(bench: Bench) -> str:
    selection = bench.development("qtdb/*")
    scores = {method: bench.scores(selection.records, with_method(method)) for method in METHODS}
    results = {method: result_by_record(own, "qt") for method, own in scores.items()}
    rows = [(f"`{method}`", *result.rows[None]) for method, result in results.items()]
    default = results[METHODS[0]]
    measured = {name: row for name, row in default.rows.items() if row.measured.count}
    return paragraphs(
        table(("Method", *HEADINGS["qt"][1:]), rows),
        f"The weakest records with `{METHODS[0]}`:",
        _weakest(Scores("qt", measured), lambda row: row.qt_mae_ms).as_table(),
        named("No marked beat was measured in", (name for name in default.rows if name and name not in measured)),
        selection.caption(),
    )


def tracking(bench: Bench) -> str:
    selection = bench.development(*SINUS)
    shifts = random_shifts(bench, selection.records, _SHIFT_SD_MS, seed=1)
    tracked = bench.each(partial(track, shifts, METHODS), selection.records)
    rows = []
    for method in METHODS:
        own = [each[method] for each in tracked if method in each]
        medians = np.median(own, axis=0).tolist() if own else [None] * len(Tracking._fields)
        rows.append((f"`{method}`", Share(len(own), len(tracked)), *medians))
    default = {record.name: each.get(METHODS[0]) for record, each in zip(selection.records, tracked, strict=True)}
    errors = sorted(((each.error_ms, name) for name, each in default.items() if each), reverse=True)[:WEAKEST]
    return paragraphs(
        table(("Method", "Records measured", "Gain", "Error, ms", "Moved by noise, ms"), rows),
        named(f"Largest errors with `{METHODS[0]}`", (f"{name} ({number(error, 2)} ms)" for error, name in errors)),
        named("Under half of the beats were measured in", (name for name, each in default.items() if not each)),
        selection.caption(),
    )


def random_shifts(bench: Bench, records: Sequence[ListedRecord], sd_ms: float, seed: int) -> dict[str, Array]:
    """One for each labelled beat of each record."""
    rng = np.random.default_rng(seed)
    return {name: rng.normal(0, sd_ms, len(run.references.beats()[1])) for name, run in bench.runs(records).items()}


def track(shifts: Mapping[str, Array], methods: Sequence[str], record: ListedRecord) -> dict[str, Tracking]:
    """For each method that measured half of the beats. Differences between beats leave out any slow offset."""
    ecg, beats_s, put_in = Ecg.read(record.source), references_of(record).beats()[0], shifts[record.name]
    copies = ecg, ecg.with_t_waves_moved(beats_s, put_in), ecg.with_noise("muscle", _TRACKING_NOISE_MV)
    results = {}
    for method in methods:
        plain, moved, noisy = (_qt_at(beats_s, copy.analyzed(with_method(method))) for copy in copies)
        steps = np.diff([put_in, moved - plain, noisy - plain])
        truth, found, by_noise = measured = steps[:, np.isfinite(steps).all(axis=0)]
        if 2 * measured.size >= steps.size:
            error_ms, noise_ms = (float(np.sqrt(np.var(each) / 2)) for each in (found - truth, by_noise))
            results[method] = Tracking(float(np.sum(found * truth) / np.sum(truth**2)), error_ms, noise_ms)
    return results


def total_and_weakest(result: Scores, weakness: Callable[[Any], float]) -> str:
    """The figures of all records together, then of the weakest."""
    return Scores(result.measure, {None: result.rows[None], **_weakest(result, weakness).rows}).as_table()


def _weakest(result: Scores, weakness: Callable[[Any], float]) -> Scores:
    rows = [(name, row) for name, row in result.rows.items() if name and weakness(row)]
    return Scores(result.measure, dict(sorted(rows, key=lambda item: -weakness(item[1]))[:WEAKEST]))


def errors_in(shares: Sequence[Share]) -> int:
    return sum(share.of - share.count for share in shares)


def _qt_at(beats_s: Array, case: Case) -> Array:
    found = case.beats()
    # An unmatched beat has the partner -1, which picks the NaN.
    return np.append(column(found, "qt_ms"), np.nan)[match_beats(beats_s, column(found, "time_s"))]
