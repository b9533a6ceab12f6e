"""The research commands as a user runs them."""

import csv
import json

import numpy as np
import pytest
import wfdb

from qtvlive.cli import main
from qtvlive.sources.demo import Episode, Patient, SimulatedEcg
from replay.validation.bench import COHORTS
from tests.research.made import qt_system


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def run_command(line):
        status = main(line.split())
        return status, *capsys.readouterr()

    return run_command


def objects(out):
    return [json.loads(line) for line in out.splitlines()]


def rows_of(name):
    with open(name, newline="") as file:
        return list(csv.DictReader(file))


def write_table(name, **columns):
    np.savetxt(name, np.column_stack(list(columns.values())), "%.4f", ",", header=",".join(columns), comments="")


def write_patient(name, lability_ms, seed=0, beats=400):
    rng = np.random.default_rng(seed)
    write_table(name, rr_ms=rng.normal(800, 20, beats), qt_ms=rng.normal(400, lability_ms, beats))


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    """A record with PVCs, half a minute of VT and a breathing signal, and its true labels."""
    folder, fs = tmp_path_factory.mktemp("labelled"), 250
    episodes = Episode("pvc", 300, 360, value=10), Episode("vt", 380, 410)
    ecg = SimulatedEcg(Patient(fs=fs, leads=1, episodes=episodes), 460)
    breathing = np.sin(2 * np.pi * 0.25 * np.arange(len(ecg.samples)) / fs)
    signals = np.column_stack([breathing, ecg.samples])
    wfdb.wrsamp("r", fs, ["mV"] * 2, ["RESP", "ECG"], signals, fmt=["16"] * 2, write_dir=str(folder))
    beats = ecg.beats
    labels = [
        (380, "+", "(VT"),
        (410, "+", "(N"),
        *zip(beats.time_s, beats.label, [""] * len(beats.label), strict=True),
    ]
    waves = [
        (time_s, symbol, "")
        for n in range(100, 130)
        for time_s, symbol in zip(
            (beats.qrs_onset_s[n], beats.time_s[n], beats.t_end_s[n] - 0.1, beats.t_end_s[n]), "(Nt)", strict=True
        )
    ]
    for annotator, marks in (("atr", labels), ("waves", waves)):
        times, symbols, notes = map(list, zip(*sorted(marks), strict=True))
        samples = np.rint(np.array(times) * fs).astype(int)
        wfdb.wrann("r", annotator, samples, symbols, aux_note=notes, fs=fs, write_dir=str(folder))
    return folder / "r"


def test_evaluate_scores_every_kind_of_label_that_is_there(run, labelled):
    status, out, _ = run(f"evaluate {labelled.parent} --wave-annotator waves --json")
    total = {each["measure"]: each for each in objects(out) if each.get("record", "") is None}
    assert status == 0
    assert total["beats"]["sensitivity"]["percent"] > 95
    assert total["beats"]["pvc_sensitivity"]["percent"] > 80
    assert total["qt"]["measured"] == {"count": 30, "of": 30, "percent": 100}
    assert (total["episodes"]["caught"]["count"], total["episodes"]["false_alarms"]) == (1, 0)


def test_evaluate_counts_no_label_outside_the_span_as_missed(run, labelled):
    out = run(f"evaluate {labelled} --wave-annotator waves --start 420 --json")[1]
    assert "qt" not in {each["measure"] for each in objects(out)}
    assert {each["caught"]["of"] for each in objects(out) if each["measure"] == "episodes"} == {0}


def test_evaluate_credits_a_warning_that_came_before_a_listed_onset(run, tmp_path):
    write_patient("labile.csv", 8, beats=1500)
    write_patient("steady.csv", 0.5, beats=1500)
    (tmp_path / "list.csv").write_text("record,onset\nlabile.csv,19:00\nsteady.csv,19:00\n")
    found = objects(run("evaluate list.csv --json --jobs 1")[1])
    (pattern,) = [each for each in found if (each["measure"], each["kind"]) == ("warnings", "pre_vt_pattern")]
    assert (pattern["warned"]["count"], pattern["warned"]["of"], pattern["alerts"]) == (1, 2, 1)
    assert pattern["chance_in_same_record"]["p"] == 1  # an alert that is nearly always on foresees nothing


def test_the_aha_list_finds_a_record_in_the_ahas_own_format_and_ends_its_span_at_the_vf(run, tmp_path):
    counts = np.rint(400 * SimulatedEcg(Patient(leads=2), 100).samples).astype(int)
    lines = [f'{one},{two},"{"[" if place == 90 * 250 else ""}"' for place, (one, two) in enumerate(counts.tolist())]
    lines += ['0,0,""'] * (20 * 250)
    (tmp_path / "ahadb").mkdir()
    (tmp_path / "ahadb" / "8003.txt").write_text("\n".join(lines))
    status, out, _ = run(f"compare {COHORTS / 'aha.csv'} --data . --span 60 --index hr_bpm --json")
    (row,) = [each for each in objects(out) if each.get("hr_bpm")]
    assert (status, row["record"], row["start_s"], row["end_s"]) == (0, "ahadb/8003", 30, 90)


def test_each_absent_index_has_its_own_reason(run, tmp_path):
    write_patient("short.csv", 3, beats=40)
    (tmp_path / "list.csv").write_text("record,group\nshort.csv,a\n")
    out = run("compare list.csv --index qt_lf_ms2 --index qtvi --index hr_bpm")[1]
    assert "no qt_lf_ms2: under 100 s of beats\n" in out
    assert "no qtvi: too few pairs" in out


@pytest.fixture
def cohort(tmp_path):
    rows = ["record,group", "gone.csv,=steady"]
    for seed in range(4):
        for group, lability_ms in (("$labile$", 6), ("=steady", 1)):
            write_patient(name := f"{seed}-{lability_ms}.csv", lability_ms, seed)
            rows.append(f"{name},{group}")
    (tmp_path / "list.csv").write_text("\n".join(rows))


@pytest.mark.usefixtures("cohort")
def test_compare_tells_groups_apart_and_names_the_missing_record(run, tmp_path):
    status, out, err = run("compare list.csv --index sdqt_ms --index qt_hf_ms2 --json --values v.csv --plot p.png")
    means = [each["mean"] for each in objects(out) if (each["result"], each.get("index")) == ("group", "sdqt_ms")]
    assert (status, means) == (0, pytest.approx([1, 6], rel=0.1))
    assert [(c["auc"], c["p"]) for c in objects(out) if c["result"] == "contrast"] == [(0, pytest.approx(2 / 70))] * 2
    assert "1 of 9 records were not found: gone.csv" in err
    assert [rows_of("v.csv")[0][name] for name in ("group", "reason")] == ["'=steady", "not found"]
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("cohort")
def test_a_damaged_record_is_named_and_the_others_are_still_compared(run, tmp_path):
    (tmp_path / "0-1.csv").write_text("rr_ms,qt_ms\n800,oops\n")
    status, out, _ = run("compare list.csv --jobs 1")
    assert status == 2
    assert "Mann-Whitney" in out
    assert "oops" in out.partition("## Left out")[2]


@pytest.mark.usefixtures("cohort")
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare list.csv --index qtv", 'did you mean "qtv'),
        ("compare list.csv --values list.csv", "would overwrite"),
        ("compare list.csv --plot p.doc", "names no picture"),
        ("compare list.csv --plot no/p.png", "folder that exists"),
        ("compare 0-1.csv", '"record" column'),
        ("compare none.csv", "cannot read"),
        ("evaluate nowhere/100", 'no record "nowhere/100"'),
        ("evaluate list.csv --annotator a/b", "no annotator"),
        ("model 0-1.csv --window 500", "needs 500 usable beats"),
        ("model 0-1.csv --window 60", "raise --window"),
        ("model 0-1.csv --orders 9-3", "not an order"),
        ("model 0-1.csv --qt peak", "add a qt_peak_ms column"),
        ("model demo --respiration RESP", "leave out --respiration"),
        ("spectrum 0-1.csv --span 30", "at least 120 s"),
        ("analyze --out o", "nothing to analyze"),
        ("analyze --beats list.csv --out o", "an RR column"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(run, line, message):
    status, _, err = run(line)
    assert (status, err.count("\n")) == (2, 1)
    assert message in err


def test_the_beats_of_an_analysis_give_its_windows_again(run, labelled):
    assert run(f"analyze {labelled} --out first --duration 370")[0] == 0
    assert run("analyze first/r/beats.csv --out again")[0] == 0  # known by its header, without --beats
    first, again = (
        next(row for row in rows_of(f"{folder}/windows.csv") if float(row["time_s"]) == 350)
        for folder in ("first/r", "again/beats")
    )
    for name in ("pairs", "qtrr_nn", "qtrr_pn", "qtvi", "sdqt_ms", "qt_floor_ms", "pvc_per_min", "tpeak_tend_ms"):
        assert float(again[name]) == pytest.approx(float(first[name]), rel=0.02, abs=0.011), name


def test_a_table_that_turns_labile_raises_the_drift_and_says_that_noise_was_not_checked(run):
    rng = np.random.default_rng(0)
    write_table("t.csv", rr_ms=rng.normal(800, 20, 2400), qt_ms=rng.normal(400, np.repeat([1, 7], 1200)))
    status, out, _ = run("analyze --beats t.csv --out o")
    (raised_s,) = [float(row["raised_s"]) for row in rows_of("o/t/alarms.csv") if row["kind"] == "pre_vt_drift"]
    assert (status, 960 < raised_s < 1560) == (0, True)
    assert "cannot tell QT variability from noise" in out


def test_model_finds_the_input_that_drives_qt_and_not_the_useless_one(run, tmp_path):
    qt, rr, breathing = qt_system(270, breathing_gain=0.6)
    useless = np.random.default_rng(9).normal(size=270)
    write_table("t.csv", rr_ms=800 + 15 * rr, qt_ms=400 + 3 * qt, respiration=breathing, edr=useless)
    status, out, _ = run("model t.csv --json --orders 9-11 --surrogates 19 --plot m.svg")
    fits = {fit["input"]: fit for fit in objects(out)}
    assert (status, list(fits), {fit["order"] for fit in fits.values()} <= {9, 10, 11}) == (
        0,
        ["none", "respiration", "edr"],
        True,
    )
    assert fits["respiration"]["held_out_fit"] > fits["none"]["held_out_fit"] > fits["edr"]["held_out_fit"]
    assert fits["respiration"]["surrogate_p"] == 0.05 < fits["edr"]["surrogate_p"]
    assert "<svg" in (tmp_path / "m.svg").read_text()


def test_model_takes_respiration_and_edr_from_an_ecg(run, labelled):
    status, out, err = run(f"model {labelled} --duration 200 --window 150 --orders 3 --surrogates 0 --qt peak --json")
    assert (status, "respiration: RESP" in err) == (0, True)
    assert [(fit["input"], fit["output"], fit["order"]) for fit in objects(out)] == [
        (name, "qt_peak", 3) for name in ("none", "respiration", "edr")
    ]


def test_model_gives_a_reason_and_no_fit_for_a_fixed_rate(run):
    write_table("t.csv", rr_ms=np.full(300, 800), qt_ms=np.random.default_rng(0).normal(400, 2, 300))
    status, out, _ = run("model t.csv --json")
    assert (status, [(fit["fit"], fit["reason"]) for fit in objects(out)]) == (2, [(None, "RR does not vary")])


def test_spectrum_gives_each_span_its_own_bands(run, tmp_path):
    times = 0.6 * np.arange(1, 1001)
    write_table(
        "t.csv", rr_ms=np.full(1000, 600), qt_ms=400 + 4 * np.sin(2 * np.pi * np.where(times < 300, 0.1, 0.3) * times)
    )
    status, out, _ = run("spectrum t.csv --span 5:00 --outliers kept --json --plot s.png")
    powers = [each[band] for each in objects(out) for band in ("qt_lf_ms2", "qt_hf_ms2")]
    assert (status, powers) == (0, pytest.approx([8, 0, 0, 8], abs=0.2))
    assert (tmp_path / "s.png").stat().st_size > 1000
