"""`qtvlive.analyze`, `load` and `read`, and the example that uses them."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import qtvlive
from qtvlive.cli import main
from qtvlive.sources.demo import Episode, Patient, SimulatedEcg
from qtvlive.store.corrections import Relabel, Verdict
from qtvlive.store.opening import open_case
from tests.research.test_commands import write_patient, write_table
from tests.sources.formats.files import write_wfdb

ROOT = Path(__file__).parents[2]
ECG = SimulatedEcg(Patient(leads=2, episodes=(Episode("pvc", 20, 60), Episode("vt", 100, 110))), 120)


@pytest.fixture(autouse=True)
def holter(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    yield write_wfdb(tmp_path, ECG.samples, names=["II", "V5"], name="holter")
    pyplot.close("all")


def test_analyze_gives_the_tables_the_summary_and_the_row_of_the_command(holter):
    assert main(["analyze", "holter", "--lead", "2", "--start", "0:05", "--counting", "paper", "--out", "out"]) == 0
    result = qtvlive.analyze(holter, lead=2, start=5, counting="paper")
    for name in ("beats", "windows", "alarms"):
        ours = getattr(result, name)
        pd.testing.assert_frame_equal(ours, pd.read_csv(f"out/holter/{name}.csv").astype(ours.dtypes))
        pd.testing.assert_frame_equal(ours, getattr(qtvlive.load("out/holter"), name))
    assert result.summary == json.loads(Path("out/holter/summary.json").read_bytes())
    row = pd.read_csv("out/records.csv").iloc[0].dropna().to_dict()
    assert {name: value for name, value in result.record.items() if value is not None} == pytest.approx(row, abs=0.006)
    assert [str(result.beats[name].dtype) for name in ("qt_ms", "usable", "qt_lead")] == ["float64", "bool", "Int64"]
    assert sorted(path.name for path in Path().iterdir()) == ["holter.dat", "holter.hea", "out"]


def test_an_empty_table_has_the_same_types(holter):
    full, empty = qtvlive.analyze(holter), qtvlive.analyze(holter, duration=0.3)
    for name in ("beats", "windows", "alarms"):
        assert (len(getattr(empty, name)), getattr(empty, name).dtypes.equals(getattr(full, name).dtypes)) == (0, True)


def test_corrections_are_followed_by_load_and_by_a_new_analysis(holter):
    before = qtvlive.analyze(holter, out="out")
    case = open_case(Path("out/holter"))
    case.correct(Relabel((float(before.beats.time_s[10]),), "V"), "R1")
    case.correct(Verdict(float(before.alarms.set_index("kind").raised_s["vt"]), "vt", "true"), "R1")
    for after in (qtvlive.load("out"), qtvlive.analyze(holter, out="out")):
        assert (after.beats.label[10], after.alarms.set_index("kind").verdict["vt"]) == ("V", "true")
        assert after.summary["beats_by_label"]["V"] == after.record["pvcs"] == before.record["pvcs"] + 1
    assert pd.read_csv("out/records.csv").pvcs.tolist() == [before.record["pvcs"] + 1]
    assert qtvlive.load("out", corrected=False).beats.equals(before.beats)


def test_load_opens_a_recording_and_a_folder_of_the_first_release(holter):
    recorded = qtvlive.load(ROOT / "tests/recording/format-1")
    assert recorded.summary["beats"] == len(recorded.beats) == recorded.record["beats"] > 10
    new, promised = qtvlive.analyze(holter, out="out"), json.loads((ROOT / "tests/first-release.json").read_bytes())
    for name, columns in promised["columns"].items():
        pd.read_csv(f"out/holter/{name}")[columns].to_csv(f"out/holter/{name}", index=False)
    Path("out/holter/summary.json").write_text(json.dumps({key: new.summary[key] for key in promised["summary"]}))
    old = qtvlive.load("out/holter")
    assert (old.beats.qt_ms.equals(new.beats.qt_ms), old.beats.rhythm.isna().all()) == (True, True)
    assert (old.record["pvcs"], old.record["af_burden"]) == (new.record["pvcs"], None)


def test_settings_come_from_an_object_or_from_a_file_as_it_is_now(holter):
    config = qtvlive.Config.from_dict({"window": {"step_s": 5}})
    assert len(qtvlive.analyze(holter, config=config, duration=20).windows) == 4
    for step_s in (2, 4):
        Path("c.toml").write_text(f"[window]\nstep_s = {step_s}")
        assert len(qtvlive.analyze(holter, config=Path("c.toml"), duration=20).windows) == 20 / step_s


def test_read_gives_millivolts_with_nan_in_a_gap(holter):
    samples, fs, names = qtvlive.read(holter, lead=["V5"], start=2, duration="0:03")
    assert (fs, names) == (250, ["V5"])
    np.testing.assert_allclose(samples, ECG.samples[500:1250, 1:], atol=0.003)
    times_s = np.arange(5000) / 250
    write_table("a.csv", time_s=times_s + 2.0 * (times_s >= 10), ecg_uv=1000 * ECG.samples[:5000, 0])
    ecg = qtvlive.read("a.csv")
    assert np.flatnonzero(np.isnan(ecg.samples)).tolist() == list(range(2500, 3000))
    np.testing.assert_allclose(ecg.samples[3000:, 0], ECG.samples[2500:5000, 0], atol=1e-6)
    assert "read as" in ecg.notes[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qtvlive.analyze("holter", durration=5), 'did you mean "duration"'),
        (lambda: qtvlive.analyze("holter", fs=-1), "fs is -1; give a number above 0"),
        (lambda: qtvlive.analyze("holter", qt_method="best"), "method is 'best'; choose from"),
        (lambda: qtvlive.analyze("holtr.hea"), 'did you mean "holter.hea"'),
        (lambda: qtvlive.analyze("."), "is a folder or a list"),
        (lambda: qtvlive.analyze(np.zeros(9)), "give fs"),
        (lambda: qtvlive.read("serial:loop://"), "is live"),
        (lambda: qtvlive.read("holter", counting="paper"), "no option"),
        (lambda: qtvlive.read("all"), "too long to fill"),
        (lambda: qtvlive.load("."), "is no recording or analysis"),
        (lambda: qtvlive.analyze("holter", duration=5).plot_strip(9), "from 0 to 5 s"),
        (lambda: qtvlive.analyze("holter", duration=5).plot_strip(0, 1e9), "give 0.1 to 300 s"),
        (lambda: qtvlive.analyze("beats.csv").plot_strip(), "made from a table of beats"),
    ],
)
def test_a_mistake_names_its_way_out(call, message):
    write_patient("beats.csv", 2, beats=20)
    Path("all.hea").write_text(f"all/2 2 250\nholter 30000\n~ {10**12}\n")
    with pytest.raises(qtvlive.InputError, match=message):
        call()


@pytest.mark.parametrize("row", ["1.0,N,800,extra", ",N,800", "1.0,N,soon"])
def test_a_damaged_table_is_named_and_the_rest_is_read(holter, row):
    whole = qtvlive.analyze(holter, duration=15, out="out")
    Path("out/holter/beats.csv").write_text(
        f"time_s,label,rr_ms\n{row.replace('N,800,extra', '2.0,800,800')}\n2.0,N,800\n"
    )
    left = qtvlive.load("out/holter")
    assert "beats.csv has 1 damaged line(s)" in left.summary["notes"]
    assert (left.beats.time_s.tolist(), left.windows.equals(whole.windows)) == ([2.0], True)


def test_the_plots_show_the_results(holter):
    result = qtvlive.analyze(holter.rename("$x^$.hea"))
    strip, trends, plane, relation = (
        result.plot_strip("0:40", 5),
        result.plot_trends(),
        result.plot_plane(90),
        result.plot_qt_rr(),
    )
    trace, _, _, t_ends = strip.axes[0].lines
    np.testing.assert_allclose(trace.get_ydata(), ECG.samples[10_000:11_250, 0], atol=0.003)
    marked = np.concatenate([axes.lines[3].get_xdata() for axes in strip.axes])
    assert sorted(marked) == result.beats.t_end_s[result.beats.t_end_s.between(40, 45)].tolist() != []
    assert t_ends.get_label() == "T end"
    np.testing.assert_array_equal(trends.axes[2].lines[0].get_ydata(), result.windows.hr_bpm)
    window = result.windows.set_index("time_s").loc[90]
    assert f"NN {window.qtrr_nn:.1f}%" in [text.get_text() for text in plane.axes[0].texts]
    assert "too few usable beats" in relation.axes[1].get_title()
    for figure in (strip, trends, plane, relation):
        figure.savefig("figure.png")  # the record's name is no formula


def test_importing_qtvlive_loads_no_heavy_library():
    code = "import sys, qtvlive; print(*{'numpy', 'pandas', 'numba', 'matplotlib', 'scipy'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True).stdout
        == "\n"
    )


@pytest.mark.parametrize("files", [["holter.hea"], []])
def test_the_example_goes_from_files_to_a_table_and_a_figure(monkeypatch, capsys, files):
    monkeypatch.setattr(sys, "argv", ["example", "figure.png", *files])
    table = runpy.run_path(str(ROOT / "examples/files_to_figure.py"))["table"]
    assert (list(table.index), (table.pvcs > 10).all()) == (files or ["demo", "demo:torsades"], True)
    assert "qtc_ms" in capsys.readouterr().out
    assert Path("figure.png").read_bytes().startswith(b"\x89PNG")
