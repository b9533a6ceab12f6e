"""The three warnings: before real episodes, and on recordings with a known change."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from qtvlive.config import Config, WarningsConfig
from qtvlive.research.evaluate import HEADINGS, warnings_result
from qtvlive.research.figures import Share, table
from qtvlive.research.marked_beats import read_marked_beats
from qtvlive.research.records import ListedRecord
from qtvlive.research.references import header_comments
from qtvlive.research.scoring.foresight import WARNINGS, Watch, warning_figures, watch
from qtvlive.series import analyze_beats
from qtvlive.store.case import Case
from qtvlive.text import clock_seconds
from replay.validation.bench import SINUS, Bench, Selection, named, paragraphs, references_of
from replay.validation.measuring import random_shifts
from replay.validation.signals import NOISES, Array, Ecg

SurgeRule = tuple[float, float]

_LABILE_SD_MS = 6
_DRIFT_NOISE_MV = 0.15
_WOBBLE, _WOBBLE_HZ = 0.02, (0.167, 0.419)  # the lines of the MIT-BIH and VFDB tapes
_DRIFT_WITHIN_S = 600
_OTHER_SURGE_RULES = ((1.5, 1.0), (5.0, 10.0))  # a keener and a stricter surge_ratio and surge_per_min
_SURGE_HORIZONS_MIN = (10, 60)
_VF_S = 60.0


def foresight(bench: Bench) -> str:
    patients, controls = bench.development("vfdb/*"), bench.development(*SINUS, "fantasia/*", "nsrdb/*")
    with_vt, without = (list(bench.scores(each.records).values()) for each in (patients, controls))
    rates = [(kind, *warning_figures([score.watches[kind] for score in without])[2:6]) for kind in WARNINGS]
    return paragraphs(
        "In the VFDB records:",
        warnings_result(with_vt).as_table(),
        "In the records without VT:",
        table(("Warning", *HEADINGS["warnings"][3:7]), rates),
        Selection(patients.records + controls.records, patients.missing + controls.missing).caption(),
    )


def presets(bench: Bench) -> str:
    patients, controls, rows = bench.development("vfdb/*"), bench.development("mitdb/*"), []
    for name, config in (("default", None), ("`paper`", Config().with_preset("paper"))):
        before_vt, others = (
            warning_figures([score.watches["pre_vt_pattern"] for score in bench.scores(each.records, config).values()])
            for each in (patients, controls)
        )
        rows.append((name, before_vt[0], before_vt[5], before_vt[7], others[5]))
    header = "Preset", "VFDB episodes warned of", "Time on in VFDB, %", "Chance, same record", "Time on in MIT-BIH, %"
    both = Selection(patients.records + controls.records, patients.missing + controls.missing)
    return paragraphs(table(header, rows), both.caption())


def drift(bench: Bench) -> str:
    selection = bench.development(*SINUS)
    shifts = random_shifts(bench, selection.records, _LABILE_SD_MS, seed=2)
    measured = bench.each(partial(drift_delays_s, shifts), selection.records)
    names, rows = np.array([record.name.rpartition("/")[2] for record in selection.records]), []
    for change in measured[0]:
        delays = np.array([each[change] for each in measured])
        due = change.startswith("labile")
        alerted = (delays > 0) & (delays <= _DRIFT_WITHIN_S) if due else np.isfinite(delays)
        median = float(np.median(delays[alerted])) if alerted.any() else None
        rows.append((change, due, Share(int(alerted.sum()), len(names)), median, ", ".join(names[alerted != due])))
    header = "Second pass", "Alert due", "Alerted", "Median delay, s", "Wrong in"
    return paragraphs(table(header, rows), selection.caption())


def drift_delays_s(shifts: Mapping[str, Array], record: ListedRecord) -> dict[str, float]:
    """From the start of each kind of second pass to the first `pre_vt_drift`. Infinite if there is none."""
    ecg = Ecg.read(record.source)
    labile = ecg.with_t_waves_moved(references_of(record).beats()[0], shifts[record.name])
    second_passes = {
        "labile": labile,
        "labile, with a mild wobble": labile.with_wobble(_WOBBLE / 5, _WOBBLE_HZ),
        "wobble": ecg.with_wobble(_WOBBLE, _WOBBLE_HZ),
        "unchanged": ecg,
        **{kind: ecg.with_noise(kind, _DRIFT_NOISE_MV) for kind in NOISES},
    }
    delays = {}
    for change, second in second_passes.items():
        alerts = ecg.followed_by(second).analyzed().alarm_spans("pre_vt_drift")
        delays[change] = min((raised for raised, _ in alerts), default=np.inf) - len(ecg.samples) / ecg.fs
    return delays


def surge(bench: Bench) -> str:
    selection = bench.development("sddb/*")
    default = WarningsConfig().surge_ratio, WarningsConfig().surge_per_min
    measured = bench.each(partial(_watch_surges, sorted({default, *_OTHER_SURGE_RULES})), selection.records)
    rows = []
    for rule, minutes in measured[0]:
        figures = warning_figures([watches[rule, minutes] for watches in measured])
        rows.append((f"{rule[0]:g}, {rule[1]:g}{' (default)' if rule == default else ''}", minutes, *figures))
    first = _SURGE_HORIZONS_MIN[0]
    warned = [record.name for record, m in zip(selection.records, measured, strict=True) if m[default, first].leads_s]
    return paragraphs(
        table(("`surge_ratio`, `surge_per_min`", "Horizon, min", *HEADINGS["warnings"][1:]), rows),
        named(f"With the default, an alert was on in the last {first} minutes of", warned),
        selection.caption(),
    )


def _watch_surges(rules: Sequence[SurgeRule], record: ListedRecord) -> dict[tuple[SurgeRule, int], Watch]:
    """Up to the onset of VF that the header gives, or over the whole record if it gives none."""
    header = Path(record.source)
    onsets = [clock_seconds(line.removeprefix("vfon:")) for line in header_comments(header) if line.startswith("vfon:")]
    onset_s = next(iter(onsets), None)
    beats = [beat for beat in read_marked_beats(header, "ari").beats if onset_s is None or beat.time_s < onset_s]
    end_s, episodes = (onset_s, [(onset_s, onset_s + _VF_S)]) if onset_s else (beats[-1].time_s, [])
    watches = {}
    for rule in rules:
        config = Config(warnings=WarningsConfig(surge_ratio=rule[0], surge_per_min=rule[1]))
        case = Case.of(analyze_beats(beats, config), 0, end_s, config, unrecorded=None)
        for minutes in _SURGE_HORIZONS_MIN:
            watches[rule, minutes] = watch(case, "ectopy_surge", episodes, 60 * minutes)
    return watches
