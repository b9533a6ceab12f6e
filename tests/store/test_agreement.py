"""Over random stays, spans and corrections, every output gives the same numbers."""

import json
import random
import re

import pandas as pd
import pytest

import qtvlive
from qtvlive.cli import main
from qtvlive.review.answers import Answers
from qtvlive.store import corrected, event_files
from qtvlive.store.corrections import AddBeat, DeleteBeats, Exclude, MoveTEnd, Relabel, Verdict
from qtvlive.store.opening import open_case
from qtvlive.text import length_text
from qtvlive.ward import commands
from tests.research.test_report import report
from tests.review import cases
from tests.store.stays import ecg, ward_in

COUNTS = ("beats", "pvcs", "couplets", "runs", "longest_run_beats", "pauses", "supraventricular_beats")
FIGURES = (*COUNTS, "pvc_burden", "longest_pause_s", "af_burden", "analysable_s")
EVENTS = {"vt": 8, "vf": 12, "asystole": 5, "af": 60, "bigeminy": 20, "pvc": 30}


def stretch(lots):
    kinds, at_s, episodes = lots.sample(sorted(EVENTS), 2), 20, []
    for kind in kinds:
        episodes.append((kind, at_s, at_s + EVENTS[kind]))
        at_s += EVENTS[kind] + 12
    return ecg(at_s, *episodes, seed=lots.randrange(9))


def write_stay(ward, lots):
    ward.play(stretch(lots))
    for _ in range(lots.randint(1, 2)):
        if lots.random() < 0.5:
            ward.restart(lots.randint(1, 200), stretch(lots))
        else:
            ward.unplug()
            ward.wait(lots.choice([8, 90, 700]))
            ward.do(commands.Dose("sotalol"))
            ward.plug_in(stretch(lots))
    ward.unplug()
    ward.wait(lots.choice([0, 40]))
    if lots.random() < 0.5:
        ward.do(commands.Discharge())
    return ward.stays()[0]


def correction(case, lots):
    beats = cases.beats(case)
    place = lots.randrange(len(beats) - 9)
    times_s = tuple(beat.time_s for beat in beats[place : place + lots.randint(1, 8)])
    span, alarm = (times_s[0], times_s[0] + lots.uniform(1, 150)), lots.choice(case.alarms)
    return lots.choice(
        [
            Relabel(times_s, lots.choice("NSVV")),
            DeleteBeats(times_s),
            AddBeat(times_s[0] + 0.25, "V"),
            Exclude(*span),
            MoveTEnd(*span, *span, lots.uniform(300, 420), 10),
            Verdict(alarm.raised_s, alarm.kind, "false"),
        ]
    )


def assert_report_has(row, text):
    shown = {"PVCs": f"{row['pvcs']}", "Couplets": f"{row['couplets']}", "Ventricular runs": f"{row['runs']}"}
    shown |= {"Pauses of 2 s or more": f"{row['pauses']}", "Beats": f"{row['beats']}"}
    shown |= {"Not analysed": length_text(row["length_s"] - row["analysable_s"] + 1e-9)}
    forms = {"PVC burden": ("pvc_burden", ".2f"), "Mean QTc": ("qtc_ms", ".0f"), "Longest QTc": ("max_qtc_ms", ".0f")}
    forms |= {"Longest pause": ("longest_pause_s", ".1f"), "Fastest rate": ("max_hr_bpm", ".0f")}
    forms |= {"AF burden:": ("af_burden", ".1f")}
    shown |= {title: format(row[name], form) for title, (name, form) in forms.items() if row[name] is not None}
    assert [title for title, value in shown.items() if not re.search(f"{title} {re.escape(value)}\\b", text)] == []


def figures_of(episodes):
    """By the manual's definitions alone."""
    lengths_s = (episodes.end_s - episodes.start_s).groupby(episodes.kind)
    runs, counts = episodes.query("kind == 'v_run'"), lengths_s.size()
    found = {
        name: counts.get(kind, 0) for name, kind in (("pauses", "pause"), ("runs", "v_run"), ("couplets", "couplet"))
    }
    return found | {"longest_run_beats": max(runs.beats, default=0), "longest_pause_s": lengths_s.max().get("pause")}


@pytest.mark.parametrize("seed", range(8))
def test_the_report_the_page_the_tables_the_export_and_python_agree(seed, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(corrected, "BLOCK_S", 100.0)
    monkeypatch.setattr(event_files, "PIECE_BYTES", 30_000)
    lots = random.Random(seed)
    (tmp_path / "ward").mkdir()
    with ward_in(tmp_path / "ward") as ward:
        stay = write_stay(ward, lots)
        qtvlive.analyze(stay, out=tmp_path / "out")
        folder = lots.choice([stay, stay, next(path for path in (tmp_path / "out").iterdir() if path.is_dir())])
        page = Answers(open_case(folder), "R1")
        for _ in range(lots.randint(0, 6)):
            entry_id = page.correct(correction(page.case, lots))
            page.survey()
            if lots.random() < 0.2:
                page.undo(entry_id)
        result, found = qtvlive.load(folder), page.survey()
        while found["progress"] < 1:
            found = page.survey(has_lists=True)
        row = result.record
        assert found["counts"] == pytest.approx({name: row[name] for name in FIGURES})
        assert sum(each["group"] == "pause" for each in found["findings"]) == row["pauses"]
        assert sum(each["text"].startswith("V run") for each in found["findings"]) == row["runs"]
        assert len(page.overview()["alarms"]) == len(result.alarms)
        trends = page.trends(*page.case.span, 10_000, ["qtc_ms"])["series"]["qtc_ms"][2]
        assert pd.Series(trends).max() == pytest.approx(row["max_qtc_ms"], abs=0.001)
        assert_report_has(row, report(folder).text)

        qtvlive.write_export(folder, tmp_path / "export", edf=True)
        exported = pd.read_csv(tmp_path / "export" / "ecg.episodes.csv")
        pd.testing.assert_frame_equal(exported.astype(result.episodes.dtypes), result.episodes, atol=0.001)
        for tables in (tmp_path / "export").glob("*_reviewed"):
            assert pd.read_csv(tables / "beats.csv").label.tolist() == result.beats.label.tolist()

        spans = [sorted(round(lots.uniform(0, row["end_s"]), 1) for _ in range(2)) for _ in range(3)]
        listing = tmp_path / "spans.csv"
        listing.write_text("record,group,start,end\n" + "".join(f"{folder},g,{a},{b}\n" for a, b in spans))
        capsys.readouterr()
        assert main(["compare", str(listing), "--json", *(f"--index={name}" for name in (*FIGURES, "qtc_ms"))]) == 0
        compared = list(map(json.loads, capsys.readouterr().out.splitlines()[: len(spans)]))
        if folder != stay:  # that of a stay is of its replay
            qtvlive.analyze_many([listing], tmp_path / "listed")
        for number, (start_s, end_s) in enumerate(spans):
            part = qtvlive.load(folder, start=start_s, duration=end_s - start_s)
            figures = {name: part.record[name] for name in (*FIGURES, "qtc_ms")}
            assert {name: compared[number][name] for name in figures} == pytest.approx(figures)
            assert figures_of(part.episodes) == pytest.approx(
                {name: figures[name] for name in figures_of(part.episodes)}
            )
            assert (part.beats.label == "V").sum() == figures["pvcs"]
            assert part.episodes.start_s.min() >= start_s
            assert part.episodes.end_s.max() <= end_s + 1e-9
            if folder != stay:
                listed = pd.read_csv(tmp_path / "listed" / "records.csv").iloc[number].dropna()
                assert listed.filter(figures).to_dict() == pytest.approx(
                    {k: v for k, v in figures.items() if v is not None}, abs=0.01
                )
        assert_report_has(part.record, report(folder, f"--start={start_s}", f"--duration={end_s - start_s}").text)
