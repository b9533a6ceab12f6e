import csv
import hashlib
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qtvlive.cli import main
from qtvlive.sources.demo import Patient, SimulatedEcg
from tests.sources.formats.files import ecg_mv, write_aha, write_edf, write_wfdb, write_xdf, xdf_stream

MV = ecg_mv(40, leads=2)


def table(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(folder, name):
    return np.array([float(row[name] or "nan") for row in table(f"{folder}/beats.csv")])


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def write_csv(path, mv=MV):
    path.parent.mkdir(exist_ok=True)
    rows = np.column_stack([np.arange(len(mv)) / 250, mv])
    np.savetxt(path, rows, "%.3f", ",", header="time_s,II (mV),V5 (mV)", comments="")
    return path


def test_one_ecg_gives_the_same_beats_and_qt_in_every_format(run, tmp_path):
    paths = [
        write_wfdb(tmp_path, MV),
        write_csv(tmp_path / "text.csv"),
        write_edf(tmp_path / "edf.edf", MV),
        write_edf(tmp_path / "edf_plus.edf", MV, annotations=[]),
        write_edf(tmp_path / "bdf.bdf", MV),
        write_xdf(tmp_path / "xdf.xdf", xdf_stream(1, "Amp", "ECG", 250, 1000 * MV, np.arange(len(MV)) / 250)),
        *(write_aha(tmp_path / f"aha_{form}.{form}", MV) for form in ("ecg", "txt", "cmp")),
    ]
    assert run("analyze", *paths, "--out", "out", "--jobs", 1).status == 0
    truth = SimulatedEcg(Patient(leads=2), 40).beats
    found_s, true_s = (times[(times > 5) & (times < 39)] for times in (column("out/rec", "time_s"), truth.time_s))
    assert_allclose(found_s, true_s, atol=0.02)
    assert np.isfinite(column("out/rec", "qt_ms")).sum() > 25
    for path in paths:
        assert_allclose(column(f"out/{path.stem}", "time_s"), column("out/rec", "time_s"), atol=2e-5)
        assert_allclose(column(f"out/{path.stem}", "qt_ms"), column("out/rec", "qt_ms"), atol=0.02)


def test_the_summary_says_what_was_read_and_how(run, tmp_path):
    path = write_csv(tmp_path / "a.csv")
    Path("ward.toml").write_text('[window]\nstep_s = 5\ncounting = "smooth"')
    options = ["--config", "ward.toml", "--counting", "paper", "--lead", "v5", "--start", "0:10"]
    assert run("analyze", path, "--out", "out", *options).status == 0
    facts, beats = summary("out/a"), table("out/a/beats.csv")
    assert facts["input"]["files"] == [{"name": "a.csv", "sha256": hashlib.sha256(path.read_bytes()).hexdigest()}]
    assert (facts["leads"], facts["start_s"], facts["end_s"], facts["beats"]) == (["V5"], 10, 40, len(beats))
    assert (facts["settings"]["window"]["step_s"], facts["settings"]["window"]["counting"]) == (5, "paper")
    assert sum(facts["beats_dropped"].values()) == sum(beat["usable"] == "0" for beat in beats)
    assert 10 < float(beats[0]["time_s"]) < 15


def test_inputs_with_one_stem_keep_their_own_results_also_across_runs(run, tmp_path):
    first, second = write_csv(tmp_path / "x/a.csv"), write_csv(tmp_path / "y/a.csv", MV[:5000])
    for inputs in ([first, second], [second], [second, first, first]):
        assert run("analyze", *inputs, "--out", "out", "--jobs", 1).status == 0
        assert {folder.name: summary(folder)["end_s"] for folder in Path("out").glob("*/")} == {"a": 40, "a-2": 20}
        assert sorted((row["record"], float(row["end_s"])) for row in table("out/records.csv")) == [
            ("a", 40),
            ("a-2", 20),
        ]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")  # other tests may have left threads
def test_in_parallel_bad_files_do_not_stop_the_others(run, tmp_path):
    Path("bad.edf").write_text("not an EDF file")
    result = run("analyze", "bad.edf", write_csv(tmp_path / "a.csv"), "absent", "--out", "out", "--jobs", 2)
    assert (result.status, "2 of 3 inputs were not analyzed" in result.err) == (2, True)
    assert sorted(path.name for path in Path("out").iterdir()) == ["a", "records.csv"]
    run("analyze", "a.csv", "--out", "alone")
    assert table("out/a/beats.csv") == table("alone/a/beats.csv")


def test_a_failure_midway_spoils_no_earlier_result(run, tmp_path):
    path = write_csv(tmp_path / "a.csv", np.tile(MV, (5, 1)))
    run("analyze", path, "--out", "out")
    before = {file.name: file.read_bytes() for file in Path("out/a").iterdir()}
    path.write_text(path.read_text() + "0" * 100_000)
    assert run("analyze", path, "--out", "out").status == 2
    assert {file.name: file.read_bytes() for file in Path("out").glob("*/*")} == before


@pytest.mark.parametrize("name", ["a.csv", "a.edf"])
def test_a_dash_reads_standard_input(run, tmp_path, monkeypatch, name):
    path = (write_csv if name == "a.csv" else write_edf)(tmp_path / name, MV)
    with path.open() as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert run("analyze", "-", path, "--out", "out").status == 0
    assert table("out/stdin/beats.csv") == table("out/a/beats.csv") != []


def test_monitor_prints_the_beats_that_analyze_writes(run, real_record):
    options = [real_record("vfdb/424"), "--duration", "5:00"]
    events = [json.loads(line) for line in run("monitor", *options, "--speed", "max", "--json").out.splitlines()]
    assert run("analyze", *options, "--out", "out").status == 0
    assert [event["time_s"] for event in events if event["event"] == "beat"] == column("out/424", "time_s").tolist()
    assert sum(event["event"] == "window" for event in events) == len(table("out/424/windows.csv")) == 30


def test_the_paper_preset_sets_the_published_method_and_an_option_overrides_it(tmp_path):
    assert (
        main(
            [
                "analyze",
                "demo",
                "--duration",
                "5",
                "--preset",
                "paper",
                "--qt-method",
                "stretch",
                "--out",
                str(tmp_path),
            ]
        )
        == 0
    )
    settings = json.loads((tmp_path / "demo" / "summary.json").read_bytes())["settings"]
    assert (settings["window"]["counting"], settings["warnings"]["checks"], settings["qt"]["method"]) == (
        "paper",
        False,
        "stretch",
    )
