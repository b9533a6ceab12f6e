"""Cardiac arrest as an ICU sees it: simulated pacemakers and compressions on real ECG, and the pulse as a witness."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from qtvlive.alarms.kinds import LETHAL
from qtvlive.research.figures import Share, number, table
from qtvlive.research.records import ListedRecord
from qtvlive.research.references import ONSET_EPISODE_S
from qtvlive.research.scoring.episodes import PROMPT_S
from qtvlive.spans import common, inside, merged, total_s
from qtvlive.store.case import Case
from qtvlive.store.frames import column
from replay.training.arrests import MONITOR_RATES_HZ, at_rate, compressions, pressure_wave, spikes_at
from replay.validation.bench import ALL_ALARMS, SINUS, Bench, case_of_record, named, paragraphs, references_of
from replay.validation.signals import Array, Ecg

BEFORE_S, SCENE_S, AFTER_S, TRIALS = 60, 60, 30, 8
Outcomes = list[tuple[str, bool]]


def scenes(bench: Bench) -> str:
    sinus, lethal = bench.development(*SINUS), bench.development("cudb/*", "vfdb/*")
    trials = bench.each(_over_standstill, sinus.records) + bench.each(_in_vt_or_vf, lethal.records)
    outcomes = defaultdict(list)
    for scene, holds in (outcome for own in trials for outcome in own):
        outcomes[scene].append(holds)
    rows = [(scene, Share(sum(own), len(own))) for scene, own in outcomes.items()]
    return paragraphs(table(("Scene, and what is due", "Trials"), rows), sinus.caption(), lethal.caption())


def strips(bench: Bench) -> str:
    selection, rows = bench.development("cardially/*", "challenge-2017/*", "ecg-arrhythmia/*"), []
    kinds = dict(zip((each.name for each in selection.records), bench.each(_kinds, selection.records), strict=True))
    for database in ("cardially", "challenge-2017", "ecg-arrhythmia"):
        own = [each for name, each in kinds.items() if name.startswith(database)]
        shares = (
            Share(sum(bool(each & set(group)) for each in own), len(own)) for group in (("vt", "vf"), ("asystole",))
        )
        rows.append((f"`{database}`", *shares))
    missed = (name for name, own in kinds.items() if name.startswith("cardially") and not own & {"vt", "vf"})
    return paragraphs(
        table(("Strips", "`vt` or `vf`", "`asystole`"), rows), named("VF was missed in", missed), selection.caption()
    )


def artefact(bench: Bench) -> str:
    selection, rows = bench.development("challenge-2014/*"), []
    for title, pulses in (("With the pressure wave", True), ("The ECG alone", False)):
        *counts, hours = np.sum(bench.each(partial(_refuted, pulses), selection.records), axis=0)
        rows.append((title, *(f"{number(count / hours, 2)} ({count:.0f})" for count in counts), number(hours)))
    return paragraphs(table(("False alarms an hour", "`asystole`", "`vt` or `vf`", "Hours"), rows), selection.caption())


def _kinds(record: ListedRecord) -> set[str]:
    return {alarm.kind for alarm in case_of_record(record, ALL_ALARMS).alarms}


def _refuted(pulses: bool, record: ListedRecord) -> tuple[int, int, float]:
    """Alarms with no pause of 3 s in the 8 s before them, nor, for VT and VF, three intervals in a row under 0.6 s."""
    case, beats_s = case_of_record(record, ALL_ALARMS, pulses=pulses), references_of(record).beats()[0]
    asystoles = others = 0
    for alarm in (alarm for alarm in case.alarms if alarm.kind in LETHAL):
        start_s = max(alarm.raised_s - 8, 0)
        rr_s = np.diff([start_s, *beats_s[(beats_s > start_s) & (beats_s < alarm.raised_s)], alarm.raised_s])
        fast = any((rr_s[first : first + 3] < 0.6).all() for first in range(1, len(rr_s) - 3))
        asystoles += rr_s.max() < 3 and alarm.kind == "asystole"
        others += rr_s.max() < 3 and alarm.kind != "asystole" and not fast
    return asystoles, others, total_s([case.span]) / 3600


def _random_for(record: ListedRecord) -> Generator:
    return np.random.default_rng(zlib.crc32(record.name.encode()))


def _is_on(case: Case, kinds: Iterable[str], start_s: float, end_s: float) -> float:
    """For which share of that time."""
    return total_s(common(merged(case.alarm_spans(*kinds)), [(start_s, end_s)])) / (end_s - start_s)


def _as_monitored(ecg: Ecg, parts: Sequence[Array], random: Generator) -> Ecg:
    fs = int(random.choice([rate for rate in MONITOR_RATES_HZ if rate % 5 == 0]))
    samples = at_rate(np.vstack(parts), ecg.fs, fs)
    return replace(ecg, samples=samples + random.normal(0, 0.005, samples.shape), fs=fs)


def _with_spikes(ecg: Ecg, start_s: float, end_s: float, random: Generator) -> Ecg:
    """Of 0.3 to 5 mV, 50 to 100 a minute."""
    times_s = np.arange(start_s + random.random(), end_s, random.uniform(0.6, 1.2))
    spikes = 10 ** random.uniform(-0.5, 0.7) * spikes_at(times_s, ecg.samples.shape, ecg.fs, random)
    return replace(ecg, samples=ecg.samples + spikes)


def _over_standstill(record: ListedRecord) -> Outcomes:
    ecg, random, outcomes = Ecg.read(record.source, "1"), _random_for(record), Outcomes()
    beats_s = references_of(record).beats()[0]
    cut = round(ecg.fs * (beats_s[beats_s > BEFORE_S + 1][0] + 0.5))
    before, after = np.split(
        ecg.samples[cut - BEFORE_S * ecg.fs : cut + AFTER_S * ecg.fs] - ecg.samples[cut], [BEFORE_S * ecg.fs]
    )
    still, end_s = np.zeros((SCENE_S * ecg.fs, 1)), BEFORE_S + SCENE_S
    for _ in range(TRIALS):
        case = _with_spikes(_as_monitored(ecg, [before, still], random), BEFORE_S, end_s, random).analyzed()
        outcomes += [
            (
                "Spikes over asystole: `asystole` within 10 s, and to the end",
                _is_on(case, ["asystole"], BEFORE_S + PROMPT_S, end_s) > 0.99,
            ),
            ("Spikes over asystole: `no_capture`", bool(case.alarm_spans("no_capture"))),
        ]
        pushes = 10 ** random.uniform(-0.5, 0.7) * compressions(still.shape, ecg.fs, random)
        pushes[: 10 * ecg.fs] = 0
        case = _as_monitored(ecg, [before, pushes, after], random).analyzed()
        windows = case.windows()
        rates = column(windows, "hr_bpm")[inside(column(windows, "time_s"), [(BEFORE_S + 5, end_s)])]
        outcomes += [
            (
                "Compressions over asystole: `asystole` or `vf` throughout",
                _is_on(case, ["asystole", "vf"], BEFORE_S + 10, end_s) > 0.99,
            ),
            ("Compressions over asystole: no heart rate is shown", bool(np.isnan(rates).all())),
            (
                "Beats after the compressions: no lethal alarm 10 s later",
                _is_on(case, LETHAL, end_s + PROMPT_S, end_s + AFTER_S) == 0,
            ),
        ]
    return outcomes


def _in_vt_or_vf(record: ListedRecord) -> Outcomes:
    ecg, random = Ecg.read(record.source, "1"), _random_for(record)
    onset_s, end_s = references_of(record).first_onset_s(len(ecg.samples) / ecg.fs) or 0, BEFORE_S + ONSET_EPISODE_S
    if onset_s < BEFORE_S:
        return []
    part = ecg.samples[round((onset_s - BEFORE_S) * ecg.fs) :][: round(end_s * ecg.fs)]
    cases = [
        _with_spikes(_as_monitored(ecg, [part], random), BEFORE_S, end_s, random).analyzed() for _ in range(TRIALS)
    ]
    outcomes = [("VT or VF under spikes: `vt` or `vf` within 10 s", _is_prompt(case)) for case in cases]
    beats_s = column(replace(ecg, samples=part[: (BEFORE_S - 5) * ecg.fs]).analyzed().outline, "time_s")
    if len(beats_s) > BEFORE_S / 2:
        rr_s = np.median(np.diff(beats_s[-12:]))
        pressure = pressure_wave(np.r_[beats_s, np.arange(beats_s[-1] + rr_s, end_s, rr_s)], len(part), ecg.fs, random)
        case = replace(ecg, samples=part, pressure=pressure).analyzed()
        outcomes.append(("VT or VF beside a pulse that goes on regardless: the same", _is_prompt(case)))
    return outcomes


def _is_prompt(case: Case) -> bool:
    return _is_on(case, ["vt", "vf"], BEFORE_S, BEFORE_S + PROMPT_S) > 0
