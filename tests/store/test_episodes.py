"""One definition of each thing."""

import shutil

import pandas as pd
import pytest
import wfdb

import qtvlive
from qtvlive.cli import main
from qtvlive.report import moments
from qtvlive.review.answers import Answers
from qtvlive.store.corrections import Exclude, Relabel, Verdict
from qtvlive.store.opening import open_case
from tests.research.test_report import report
from tests.review import cases
from tests.store.stays import ecg


def analysed(out, samples, **options):
    qtvlive.analyze(samples, fs=250, out=out, **options)
    return next(path for path in out.iterdir() if path.is_dir())


def test_the_page_lists_the_pauses_and_runs_that_the_report_counts(real_record, tmp_path):
    result = qtvlive.analyze(real_record("vfdb/426"), out=tmp_path)
    found, text = Answers(open_case(tmp_path), "R1").survey()["findings"], report(tmp_path / "426").text
    pauses_s = [each["size"] for each in found if each["group"] == "pause"]
    assert f"Pauses of 2 s or more {len(pauses_s)} " in text
    assert f"Longest pause {max(pauses_s):.1f} s" in text
    assert max(pauses_s) == pytest.approx(result.alarms.query("kind == 'pause'").value.max())
    assert f"Ventricular runs {sum(each['text'].startswith('V run') for each in found)} " in text
    stored = pd.read_csv(tmp_path / "426" / "episodes.csv")
    assert stored.kind.value_counts()[["pause", "v_run"]].tolist() == [len(pauses_s), result.record["runs"]]


def test_excluded_beats_leave_the_burden_of_pvcs_as_it_was(tmp_path):
    folder = analysed(tmp_path, ecg(300, ("bigeminy", 15, 300)))
    before = qtvlive.load(folder).record
    cases.corrected(folder, Exclude(100, 200))
    after = qtvlive.load(folder).record
    assert after["beats"] / before["beats"] == pytest.approx(2 / 3, abs=0.01)
    assert after["pvc_burden"] == pytest.approx(before["pvc_burden"], abs=2)


@pytest.mark.parametrize("span", [(290, 304), (304, 320), (303, 306)])
def test_a_span_that_cuts_a_run_has_the_part_inside(analysis, span):
    options = {"start": span[0], "duration": span[1] - span[0]}
    result, text = qtvlive.load(analysis, **options), report(analysis, *(f"--{k}={v}" for k, v in options.items())).text
    (run,) = result.episodes.query("kind == 'v_run'").itertuples()
    assert run.cut
    assert span[0] <= run.start_s < run.end_s <= span[1]
    assert (result.record["runs"], result.record["longest_run_beats"]) == (1, run.beats)
    assert run.beats == (result.beats.label == "V").sum() < qtvlive.load(analysis).record["longest_run_beats"]
    assert f"{run.beats} beats at {run.rate_bpm:.0f} bpm, and goes on beyond this span" in text


def test_a_standstill_has_its_own_start_and_length_beside_its_alarms(analysis):
    result, text = qtvlive.load(analysis), report(analysis).text
    (pause,) = result.episodes.query("kind == 'pause'").itertuples()
    alarms, length_s = result.alarms.query("kind in ('pause', 'asystole')"), pause.end_s - pause.start_s
    assert alarms.began_s.tolist() == pytest.approx([pause.start_s] * 2, abs=0.01)
    assert alarms.value.tolist() == pytest.approx([length_s] * 2, abs=0.01)
    for title, own in zip(("Pause", "Asystole"), alarms.itertuples(), strict=True):
        assert (
            f"{title} {length_s:.1f} s {own.raised_s - own.began_s:.1f} s {own.cleared_s - own.raised_s:.1f} s" in text
        )


def test_af_starts_and_ends_where_it_did_and_not_where_that_was_stated():
    result = qtvlive.analyze(ecg(400, ("af", 100, 280)), fs=250)
    (episode,), (alarm,) = (table.query("kind == 'af'").itertuples() for table in (result.episodes, result.alarms))
    assert [episode.start_s, episode.end_s, alarm.began_s] == pytest.approx([100, 280, episode.start_s], abs=4)
    assert (alarm.raised_s > 110, alarm.cleared_s > 290) == (True, True)
    assert result.record["af_burden"] == pytest.approx(45, abs=2)


def test_no_rhythm_is_named_in_vf():
    episodes = qtvlive.analyze(ecg(120, ("vf", 50, 90)), fs=250).episodes
    assert set(episodes.query("start_s < 85 and end_s > 55").kind) - {"v_run", "couplet", "vt"} == {"vf"}


@pytest.mark.parametrize("record", ["cudb/cu01", "cudb/cu35"])
def test_the_mean_qtc_is_never_above_the_highest(real_record, record):
    row = qtvlive.analyze(real_record(record)).record
    assert row["qtc_ms"] <= row["max_qtc_ms"]


@pytest.mark.parametrize("preset", [None, "paper"])
def test_the_plane_has_the_pairs_that_its_window_counts(tmp_path, preset):
    case = open_case(analysed(tmp_path, ecg(300, ("pvc", 40, 300, 6), ("lability", 0, 300, 6)), preset=preset))
    for window in cases.windows(case, 100):
        assert len(moments.moment_at(case, window.time_s).points) == window.pairs
        assert sum(dot[3] for dot in Answers(case, "R1").closeup(window.time_s)["dots"]) == window.pairs


def test_an_export_has_no_vf_that_was_judged_false_and_leaves_no_corrected_tables_when_uncorrected(tmp_path):
    folder = analysed(tmp_path, ecg(60, ("vf", 30, 45)))
    vf = next(alarm for alarm in open_case(folder).alarms if alarm.kind == "vf")
    name = cases.corrected(folder, Verdict(vf.raised_s, "vf", "false")).record
    for corrected in (True, False):
        qtvlive.write_export(folder, corrected=corrected)
        shutil.copy(folder / f"{name}.beats", tmp_path / "a.beats")
        assert ("[" in wfdb.rdann(str(tmp_path / "a"), "beats").symbol) != corrected
        assert ("vf" in set(pd.read_csv(folder / f"{name}.episodes.csv").kind)) != corrected
        assert (folder / f"{name}_reviewed").exists() == corrected


def test_the_corrections_of_an_input_are_found_by_its_hash(tmp_path):
    folder = cases.analyse(tmp_path)
    cases.corrected(folder, Relabel((cases.beats(open_case(folder))[9].time_s,), "V"))
    (tmp_path / "moved").mkdir()
    moved = shutil.move(tmp_path / "night.csv", tmp_path / "moved" / "copy.csv")
    assert qtvlive.analyze(moved, fs=250, out=tmp_path).beats.label[9] == "V"
    assert qtvlive.analyze(cases.ecg(1).samples, fs=250, out=tmp_path).record["corrections"] == 0


def test_review_never_replaces_an_analysis(tmp_path, monkeypatch, capsys):
    folder, served = cases.analyse(tmp_path, "--counting", "paper"), []
    monkeypatch.setattr("qtvlive.review.server.serve", lambda answers, *_: served.append(answers.case.config))
    stored = {path: path.stat().st_mtime_ns for path in folder.iterdir()}
    review = ["review", str(tmp_path / "night.csv"), "--fs", "250", "--out", str(tmp_path)]
    assert [main([*review, *more]) for more in ([], ["--counting", "smooth"], ["--lead", "1"])] == [0, 2, 2]
    assert [config.window.counting for config in served] == ["paper"]
    assert "holds an analysis with other options" in capsys.readouterr().err
    assert {path: path.stat().st_mtime_ns for path in folder.iterdir()} == stored
