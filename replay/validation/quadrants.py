"""The quadrant paper's experiment, and what its marker depends on."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatch
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from qtvlive.config import Config
from qtvlive.events import Window
from qtvlive.research import figures
from qtvlive.research.cohort import SPAN_S, CohortRow
from qtvlive.research.compare import NN_PLUS_PN, Comparison, Sample, compare, measure
from qtvlive.research.figures import Share, number, table
from qtvlive.research.plots import draw_groups, panels
from qtvlive.research.records import ListedRecord
from qtvlive.research.references import References
from qtvlive.research.statistics import Contrast, contrasts, summarize
from qtvlive.store.case import Case
from qtvlive.store.frames import events_of
from replay.validation.bench import HEALTHY, Bench, Selection, cohort, named, paragraphs, with_method
from replay.validation.signals import NOISES, Ecg

COUNTINGS = ("smooth", "paper")
SHARES = ("qtrr_pp", "qtrr_nn", "qtrr_pn", "qtrr_np")
# Imam et al., Computing in Cardiology 2015, tables 1 and 2: patients, then mean and SD of PP, NN, PN and NP.
PUBLISHED = {
    "VFDB": (9, (24.84, 3.78), (24.70, 5.08), (18.64, 5.51), (18.29, 4.06)),
    "AHA": (10, (18.70, 6.08), (20.64, 5.98), (22.35, 4.80), (21.30, 4.29)),
    "Fantasia young": (20, (17.42, 3.05), (16.96, 3.58), (15.28, 2.99), (16.23, 3.60)),
    "Fantasia old": (20, (16.14, 3.31), (15.49, 3.76), (17.08, 4.16), (16.66, 4.27)),
}
_BEFORE_VT, _HEALTHY = "before VT", "healthy"
_POOLED = {"VFDB": _BEFORE_VT, "AHA": _BEFORE_VT, "QTDB ischaemia": "ischaemia, no VT"}
_RATES_HZ = (250, 500, 1000)
_NOISE_MV = (0.02, 0.05, 0.1, 0.2)
_LENGTHS_MIN = (1, 2, 3, 5, 10)
_DEAD_BANDS = (0.01, 0.02, 0.03)
_GRIDS_MS = (4.0, 0.1)
_ICU_SPAN_END_S = 285.0  # before the arrhythmia that set off the alarm at 300 s
_WINDOW_AGE_S = 20
_CONTRAST = ("Before VT", "Patients", "Healthy", "People", "AUC (95% CI)")


def published_table(bench: Bench) -> str:
    selection = bench.select(cohort("vfdb", "aha", "fantasia", "qtdb"))
    ours = {f"`{counting}`": _samples(bench, selection, counting=counting) for counting in COUNTINGS}
    as_published = with_method("tangent")
    ours["`paper`, `tangent`"] = _samples(bench, selection, config=as_published, counting="paper")
    rows: list[Sequence[object]] = []
    for group in dict.fromkeys(entry.group for entry in cohort("vfdb", "aha", "fantasia", "qtdb")):
        rows += [_published_row(group)] if group in PUBLISHED else []
        for how, samples in ours.items():
            summaries = [compare(samples, index).summaries().get(group) for index in (*SHARES, NN_PLUS_PN)]
            if summaries[0] and summaries[0].n:
                rows.append((group, how, summaries[0].n, *(figures.mean_and_sd(each) for each in summaries if each)))
    compared = [(f"NN + PN, {how}", compare(_pooled(samples), NN_PLUS_PN)) for how, samples in ours.items()]
    compared.append(("Noise floor, ms", compare(_pooled(ours["`smooth`"]), "qt_floor_ms")))
    return paragraphs(
        table(("Group", "Source", "Patients", "PP", "NN", "PN", "NP", "NN + PN"), rows),
        table(("Index", "Before VT against", "p", "Cohen's d", "AUC (95% CI)"), _contrast_rows(compared)),
        _picture(bench, compared, "quadrants", "NN + PN and the noise floor of each patient, by group"),
        _absent(ours["`smooth`"]),
        selection.caption(),
    )


def live_pattern(bench: Bench) -> str:
    patients, healthy = bench.select(cohort("vfdb")), _healthy(bench)
    before = {
        name: live_marker(case, references.first_onset_s(case.end_s))
        for name, (case, references) in bench.runs(patients.records).items()
    }
    by_rate = bench.each(_live_markers_by_rate, healthy.records)
    control = {record.name: values[0] for record, values in zip(healthy.records, by_rate, strict=True)}
    groups = {
        group: {name: [value] for name, value in values.items() if np.isfinite(value)}
        for group, values in ((_BEFORE_VT, before), (_HEALTHY, control))
    }
    means = [summary.mean for summary in Comparison(NN_PLUS_PN, groups).summaries().values()]
    auc = next((contrast.auc for contrast in contrasts(groups)), None)
    change = float(np.max(np.abs(np.array(by_rate).T - list(control.values()))))
    row = Share(len(groups[_BEFORE_VT]), len(before)), *means, auc, change if np.isfinite(change) else None
    return paragraphs(
        table(("Had a value before VT", "Mean before VT", "Mean, healthy", "AUC", "Most moved by resampling"), [row]),
        named("No value in", (name for name, value in (before | control).items() if np.isnan(value))),
        Selection(patients.records + healthy.records, patients.missing + healthy.missing).caption(),
    )


def live_marker(case: Case, time_s: float | None) -> float:
    """NN + PN as the monitor showed it then, or NaN."""
    windows = events_of(Window, case.windows())
    recent = [window for window in windows if time_s and 0 <= time_s - window.time_s < _WINDOW_AGE_S]
    return float(np.array([recent[-1].qtrr_nn, recent[-1].qtrr_pn], float).sum()) if recent else np.nan


def sampling_rate(bench: Bench) -> str:
    healthy, patients = _healthy(bench), bench.select(cohort("vfdb"))
    ways = {"`smooth`": "smooth", "`paper`": "paper", "`paper` on the recording's own sample grid": "paper"}
    measured = bench.each(_samples_by_rate, healthy.records)
    rows = []
    for place, (way, counting) in enumerate(ways.items()):
        before = _samples(bench, patients, counting=counting)
        for fs in _RATES_HZ:
            rows.append((way, fs, *_contrast_cells([*before, *(each[fs][place] for each in measured)])))
    return paragraphs(
        table(("Counting", "Healthy records at, Hz", *_CONTRAST), rows),
        Selection(patients.records + healthy.records, patients.missing + healthy.missing).caption(),
    )


def added_noise(bench: Bench) -> str:
    selection = _healthy(bench)
    cases = [("muscle", 0.0), *((kind, mv) for kind in NOISES for mv in _NOISE_MV)]
    rows = []
    for (kind, mv), *measured in zip(cases, *bench.each(partial(_in_noise, cases), selection.records), strict=True):
        smooth, paper, alerted = zip(*measured, strict=True)
        indices = (smooth, NN_PLUS_PN), (paper, NN_PLUS_PN), (smooth, "qt_jitter_ms"), (smooth, "qt_floor_ms")
        summaries = [summarize([v for s in samples if (v := s.value(name)) is not None]) for samples, name in indices]
        cells = Share(summaries[0].n, len(smooth)), *map(figures.mean_and_sd, summaries)
        rows.append((f"{kind}, {mv:g} mV" if mv else "none", *cells, Share(sum(alerted), len(alerted))))
    header = "Noise added", "Had a value", "NN + PN, `smooth`", "NN + PN, `paper`", "Jitter, ms", "Floor, ms"
    return paragraphs(table((*header, "`pre_vt_pattern` raised"), rows), selection.caption())


def window_length(bench: Bench) -> str:
    selection = _patients_and_healthy(bench)
    rows = [
        (f"`{counting}`", minutes, *_contrast_cells(_samples(bench, selection, 60 * minutes, counting=counting)))
        for counting in COUNTINGS
        for minutes in _LENGTHS_MIN
    ]
    return paragraphs(table(("Counting", "Minutes", *_CONTRAST), rows), selection.caption())


def dead_band(bench: Bench) -> str:
    selection = _patients_and_healthy(bench)
    rows = []
    for grid, band in product(_GRIDS_MS, _DEAD_BANDS):
        samples = _samples(bench, selection, counting="paper", dead_band=band, grid_ms=grid)
        rows.append((f"{grid:g}", f"{band:.0%}", *_contrast_cells(samples)))
    return paragraphs(table(("Grid, ms", "Dead band", *_CONTRAST), rows), selection.caption())


def early_and_late(bench: Bench) -> str:
    selection = bench.select(cohort("early-late"))
    return _two_groups(bench, selection, "early-late", "Each patient's last ten minutes before VT, and first ten")


def icu_pattern(bench: Bench) -> str:
    selection = bench.development("challenge-2015/*")
    records = []
    for record, run in zip(selection.records, bench.runs(selection.records).values(), strict=True):
        true_vt = run.references.verdict == ("Ventricular_Tachycardia", True)
        entry = CohortRow(record.name, record.name, "true VT alarm" if true_vt else "other alarm", 0.0, _ICU_SPAN_END_S)
        records.append(record._replace(entries=[entry]))
    records.sort(key=lambda record: record.entries[0].group, reverse=True)
    return _two_groups(bench, selection._replace(records=records), "icu-pattern", "True VT alarms and other alarms")


def _two_groups(bench: Bench, selection: Selection, name: str, description: str) -> str:
    smooth, paper = (_samples(bench, selection, counting=counting) for counting in COUNTINGS)
    compared = [
        ("NN + PN, `smooth`", compare(smooth, NN_PLUS_PN)),
        ("NN + PN, `paper`", compare(paper, NN_PLUS_PN)),
        ("QTVI", compare(smooth, "qtvi")),
        ("PVCs a minute", compare(smooth, "pvc_per_min")),
    ]
    rows = []
    for title, comparison in compared:
        cells = [f"{figures.mean_and_sd(each, 2)} ({each.n})" for each in comparison.summaries().values()]
        tests = next(((figures.p_value(each.p), _auc(each)) for each in comparison.contrasts()), (None, None))
        rows.append((title, *cells, *tests))
    groups = [f"{group[0].upper()}{group[1:]} (n)" for group in compared[0][1].groups]
    picture = _picture(bench, compared, name, description)
    return paragraphs(table(("Index", *groups, "p", "AUC (95% CI)"), rows), picture, selection.caption())


def _healthy(bench: Bench) -> Selection:
    return bench.select([entry for entry in cohort("qtdb") if any(fnmatch(entry.record, name) for name in HEALTHY)])


def _patients_and_healthy(bench: Bench) -> Selection:
    return bench.select([entry for entry in cohort("vfdb", "aha", "fantasia", "qtdb") if "isch" not in entry.group])


def _samples(
    bench: Bench, selection: Selection, length_s: float = SPAN_S, config: Config | None = None, **window: Any
) -> list[Sample]:
    """The beats of one run, counted under these window settings."""
    runs = bench.runs(selection.records, config)
    return [
        measure(_recounted(runs[record.name].case, **window), runs[record.name].references, entry, length_s)
        for record in selection.records
        for entry in record.entries
    ]


def _recounted(case: Case, **window: Any) -> Case:
    return replace(case, configs=[(case.start_s, case.config.changed({"window": window}))])


def _pooled(samples: Sequence[Sample]) -> list[Sample]:
    return [s._replace(entry=s.entry._replace(group=_POOLED.get(s.entry.group, _HEALTHY))) for s in samples]


def _live_markers_by_rate(record: ListedRecord) -> list[float]:
    ecg = Ecg.read(record.source)
    return [live_marker(ecg.resampled(fs).analyzed(), record.entries[0].end_s) for fs in _RATES_HZ]


def _samples_by_rate(record: ListedRecord) -> Mapping[int, list[Sample]]:
    ecg, samples = Ecg.read(record.source), {}
    for fs in _RATES_HZ:
        case = ecg.resampled(fs).analyzed()
        ways = case, *(_recounted(case, counting="paper", **grid) for grid in ({}, {"grid_ms": 1000 / fs}))
        samples[fs] = [measure(way, References(), record.entries[0]) for way in ways]
    return samples


def _in_noise(cases: Sequence[tuple[str, float]], record: ListedRecord) -> list[tuple[Sample, Sample, bool]]:
    ecg, results = Ecg.read(record.source), []
    for kind, mv in cases:
        case = ecg.with_noise(kind, mv).analyzed()
        smooth, paper = (measure(_recounted(case, counting=c), References(), record.entries[0]) for c in COUNTINGS)
        results.append((smooth, paper, bool(case.alarm_spans("pre_vt_pattern"))))
    return results


def _published_row(group: str) -> tuple[object, ...]:
    patients, pp, nn, pn, np_ = PUBLISHED[group]
    shares = (f"{mean:.2f} ± {sd:.2f}" for mean, sd in (pp, nn, pn, np_))
    return group, "published", patients, *shares, number(nn[0] + pn[0])


def _auc(contrast: Contrast) -> str:
    return figures.with_range(contrast.auc, contrast.auc_low, contrast.auc_high, 2)


def _contrast_cells(samples: Sequence[Sample]) -> list[object]:
    comparison = compare(_pooled(samples), NN_PLUS_PN)
    cells = [cell for each in comparison.summaries().values() for cell in (figures.mean_and_sd(each), each.n)]
    return [*cells, next(map(_auc, comparison.contrasts()), None)]


def _contrast_rows(compared: Sequence[tuple[str, Comparison]]) -> list[tuple[object, ...]]:
    return [
        (title, contrast.second, figures.p_value(contrast.p), contrast.cohens_d, _auc(contrast))
        for title, comparison in compared
        for contrast in comparison.contrasts()
        if contrast.first == _BEFORE_VT
    ]


def _picture(bench: Bench, compared: Sequence[tuple[str, Comparison]], name: str, description: str) -> str:
    figure, axes = panels(len(compared), len(compared), (2.9, 3.4))
    for each, (title, comparison) in zip(axes, compared, strict=True):
        draw_groups(each, replace(comparison, index=title.replace("`", "")))
    return bench.picture(figure, name, description)


def _absent(samples: Sequence[Sample]) -> str:
    absent = [sample for sample in samples if sample.value(NN_PLUS_PN) is None]
    reasons = (f"{each.entry.record} ({each.why_absent(NN_PLUS_PN)})" for each in absent)
    return named("No value in `smooth` counting", reasons)
