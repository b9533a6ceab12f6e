"""The rhythm alarms: against labelled episodes, ICU alarms, healthy people and the AAMI EC13 waveforms."""

import numpy as np

from qtvlive.alarms.kinds import KINDS
from qtvlive.events import Window
from qtvlive.research.evaluate import HEADINGS, alarm_rate, result_by_record
from qtvlive.research.figures import ABSENT, Share, table, with_range
from qtvlive.research.records import ListedRecord
from qtvlive.research.scoring.episodes import PROMPT_S, EpisodeFigures, episode_figures
from qtvlive.research.scoring.verdicts import VerdictScore, score_verdict, verdict_figures
from qtvlive.store.case import Case
from qtvlive.store.frames import events_of
from replay.validation.bench import ALL_ALARMS, Bench, case_of_record, named, paragraphs, references_of
from replay.validation.measuring import WEAKEST

EC13_RATES_BPM = {"aami3a": 80, "aami3b": 60, "aami3c": 120, "aami3d": 90}
EC13_TOLERANCE = 0.1
EC13_ONSET_S = 30.75
_RATE_SETTLED_S = 20
_EPISODE_DATABASES = ("vfdb", "cudb", "mitdb")
_QUIET_KINDS = {
    "`vt`, `vf`, `asystole`": ("vt", "vf", "asystole"),
    "`pre_vt_drift`": ("pre_vt_drift",),
    "`qtc_high`, `qtc_rise`": ("qtc_high", "qtc_rise"),
}


def lethal(bench: Bench) -> str:
    selection = bench.development(*(f"{database}/*" for database in _EPISODE_DATABASES))
    scores = bench.scores(selection.records)
    result = result_by_record(scores, "episodes")
    rows = [("all", *result.rows[None])]
    for database in _EPISODE_DATABASES:
        own = [score.episodes for name, score in scores.items() if name.startswith(database) and score.episodes]
        rows.append((f"`{database}`", *episode_figures(own)))
    weak = sorted(((_faults(row), name) for name, row in result.rows.items() if name), key=lambda pair: -pair[0])
    rows += [(name, *result.rows[name]) for faults, name in weak[:WEAKEST] if faults]
    delays = [(name, delay) for name, score in scores.items() if score.episodes for delay in score.episodes.delays_s]
    return paragraphs(
        table(("Records", *HEADINGS["episodes"][1:]), rows),
        named("Episodes were missed in", dict.fromkeys(name for name, delay in delays if delay == np.inf)),
        named("Late", (f"{name} ({delay:.0f} s)" for name, delay in delays if PROMPT_S < delay < np.inf)),
        selection.caption(),
    )


def icu(bench: Bench) -> str:
    selection = bench.development("challenge-2015/*")
    scores = {name: score.verdicts for name, score in bench.scores(selection.records).items() if score.verdicts}
    rows = [("all", *verdict_figures(list(scores.values())))]
    alone = bench.each(_verdict_by_ecg, selection.records)
    rows.append(("all, from the ECG alone", *verdict_figures(alone)))
    for alarm in sorted({score.verdict.alarm for score in scores.values()}):
        own = [score for score in scores.values() if score.verdict.alarm == alarm]
        rows.append((alarm.replace("_", " ").capitalize(), *verdict_figures(own)))
    return paragraphs(
        table(("The hospital's alarm", *HEADINGS["verdicts"][1:]), rows),
        named("True alarms lost", (name for name, score in scores.items() if score.verdict.true and not score.raised)),
        named("False alarms kept", (name for name, score in scores.items() if score.raised and not score.verdict.true)),
        selection.caption(),
    )


def _verdict_by_ecg(record: ListedRecord) -> VerdictScore:
    verdict = references_of(record).verdict
    assert verdict is not None
    return score_verdict(case_of_record(record, ALL_ALARMS, pulses=False), verdict)


def quiet(bench: Bench) -> str:
    selection = bench.development("fantasia/*", "nsrdb/*")
    scores = bench.scores(selection.records)
    listed = {kind for kinds in _QUIET_KINDS.values() for kind in kinds}
    others = [kind for kind in KINDS if kind not in listed and any(score.alarms[kind] for score in scores.values())]
    rows = []
    for title, kinds in (_QUIET_KINDS | {f"`{kind}`": (kind,) for kind in others}).items():
        where = [name for name, score in scores.items() if any(score.alarms[kind] for kind in kinds)]
        rows.append((title, *alarm_rate(list(scores.values()), *kinds), ", ".join(where)))
    found = sum(len(run.case.outline) for run in bench.runs(selection.records).values())
    return paragraphs(
        table((*HEADINGS["alarms"], "In records"), rows),
        f"{found} beats were found in that time. {selection.caption()}",
    )


def ec13(bench: Bench) -> str:
    selection = bench.development("aami-ec13/*")
    rates, delays = [], []
    for name, (case, _) in bench.runs(selection.records).items():
        waveform = name.rpartition("/")[2]
        if due := EC13_RATES_BPM.get(waveform):
            shown = displayed_rates(case)
            known = [rate for rate in shown if rate is not None]
            close = Share(sum(abs(rate / due - 1) <= EC13_TOLERANCE for rate in known), len(shown))
            spread = with_range(float(np.median(known)), min(known), max(known), 0) if known else ABSENT
            rates.append((waveform, due, spread, close))
        else:
            delays.append((waveform, *(first_high_alarm(case) or ("none", None))))
    return paragraphs(
        table(("Waveform", "Due, bpm", "Shown: median (range)", "Readings within 10%"), rates),
        table(("Waveform", "First high alarm", "After the onset, s"), delays),
        selection.caption(),
    )


def displayed_rates(case: Case) -> list[float | None]:
    return [window.hr_bpm for window in events_of(Window, case.windows()) if window.time_s >= _RATE_SETTLED_S]


def first_high_alarm(case: Case) -> tuple[str, float] | None:
    """Its kind and delay. A false alarm before the tachycardia has a negative delay."""
    high = [(alarm.raised_s, alarm.kind) for alarm in case.alarms if KINDS[alarm.kind].priority == "high"]
    return (min(high)[1], min(high)[0] - EC13_ONSET_S) if high else None


def _faults(row: EpisodeFigures) -> int:
    missed, late = row.caught.of - row.caught.count, row.within_10s.of - row.within_10s.count
    return missed + late + row.false_alarms
