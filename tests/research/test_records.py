"""From files, a folder or a cohort list to records.csv, and on to the table of `compare`."""

import csv
import io
import json
import re
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from qtvlive.analysis import holter
from qtvlive.cli import main
from qtvlive.events import Beat, Window
from qtvlive.research.adjusting import Observation, adjusted_differences
from qtvlive.sources.demo import Episode, Patient, SimulatedEcg
from qtvlive.store.corrections import AddBeat, DeleteBeats, Exclude, MoveTEnd, Relabel
from qtvlive.store.frames import events_of
from qtvlive.store.opening import open_case
from tests.research.test_commands import objects, rows_of, write_patient, write_table
from tests.sources.formats.files import ecg_mv, write_edf, write_wfdb


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main([*line.split(), "--jobs", "1"]), *capsys.readouterr())


def test_a_folder_gives_a_row_for_each_record_and_the_error_of_one_that_failed(run, tmp_path):
    (folder := tmp_path / "holters" / "more").mkdir(parents=True)
    ecg = SimulatedEcg(Patient(leads=2, episodes=(Episode("pvc", 30, 90, value=8), Episode("asystole", 100, 105))), 130)
    write_wfdb(folder.parent, ecg.samples, name="a")
    write_edf(folder / "b.edf", ecg_mv(20, leads=2))
    for name in ("a.atr", "a.ecg", "README.txt", "photo.jpg", "c.edf"):
        (folder.parent / name).write_text("no ECG")
    (folder.parent / "list.csv").write_text("record\na\n")
    for _ in range(2):  # the second time, the results lie among the inputs
        status, _, err = run("analyze holters --out holters/out")
        a, c, b = rows_of("holters/out/records.csv")
        assert (status, a["record"], b["record"], c["record"]) == (2, "a", "b", "c")
    assert ("1 .jpg" in err, "list.csv is a cohort list" in err) == (True, True)
    assert (a["error"], b["error"], "c.edf" in c["error"], c["pvcs"]) == ("", "", True, "")
    beats, windows = rows_of("holters/out/a/beats.csv"), rows_of("holters/out/a/windows.csv")
    assert (int(a["beats"]), int(a["pvcs"]), float(a["length_s"])) == (len(beats), sum(ecg.beats.label == "V"), 130)
    assert float(a["longest_pause_s"]) == pytest.approx(np.diff(ecg.beats.time_s).max(), abs=0.05)
    (told,) = [row["value"] for row in rows_of("holters/out/a/alarms.csv") if row["kind"] == "asystole"]
    assert float(told) == pytest.approx(float(a["longest_pause_s"]), abs=0.3)
    assert (a["pauses"], a["alarms_asystole"], b["alarms"]) == ("1", "1", "0")
    assert float(a["median_qtvi"]) == pytest.approx(
        np.median([float(w["qtvi"]) for w in windows if w["qtvi"]]), abs=1e-5
    )
    assert (b["sdnn_ms"], "under 60 s of normal beats" in b["reason"]) == ("", True)


def test_a_gap_too_short_for_an_alarm_is_not_analysable(run):
    times_s = np.arange(10_000) / 250
    write_table("a.csv", time_s=times_s + 1.0 * (times_s >= 20), ecg_mv=ecg_mv(40, leads=1)[:, 0])
    assert run("analyze a.csv --out out")[0] == 0
    assert float(rows_of("out/records.csv")[0]["analysable_percent"]) == pytest.approx(100 * 40 / 41, abs=0.05)


def test_a_list_has_its_spans_measured_and_its_covariates_carried_along(run):
    write_patient("a.csv", 2)
    rows = [
        "record,Group,start,end,Age (years),qtc_ms,drug",
        "a.csv,x,0,80,-1.5,431,=1+1",
        "a.csv,y,80,,2,,",
        "b,y,,,3,,",
    ]
    Path("list.csv").write_text("\n".join([*rows, "a.csv,z,0,9000,4,,"]))
    status, out, err = run("analyze list.csv --span 160 --out out")
    first, second, too_long, missing = rows_of("out/records.csv")
    assert (status, out.count("a.csv ->"), 'no record "b"' in err) == (2, 1, True)
    assert [first[name] for name in ("group", "age_years", "listed_qtc_ms", "drug")] == ["x", "-1.5", "431", "'=1+1"]
    assert [int(row["beats"]) for row in (first, second)] == pytest.approx([100, 200], abs=2)
    assert (missing["age_years"], 'no record "b"' in missing["error"], "before 2:30:00" in too_long["error"]) == (
        "3",
        True,
        True,
    )


@pytest.mark.parametrize(("column", "meant"), [("gruop", "group"), ("patient_id", "patient"), ("age", None)])
def test_a_near_miss_of_a_known_column_is_pointed_out(run, column, meant):
    write_patient("a.csv", 2, beats=20)
    Path("list.csv").write_text(f"record,{column},sex,weight,dose\na.csv,1,f,70,5\n")
    status, _, err = run("analyze list.csv --out out")
    assert (status, re.findall(r'did you mean "(\w+)"', err)) == (0, [meant] if meant else [])
    assert rows_of("out/records.csv")[0][column] == "1"
    assert ("did you mean" in run("evaluate list.csv")[2]) == bool(meant)


def test_an_ecg_with_a_column_called_record_is_no_list(run):
    write_table("a.csv", record=np.full(5000, 7), ecg_mv=ecg_mv(20, leads=1)[:, 0])
    assert run("analyze a.csv --fs 250 --out out")[0] == 0
    assert [int(row["beats"]) > 15 for row in rows_of("out/records.csv")] == [True]


def test_a_later_run_keeps_the_other_rows_and_never_replaces_a_file_of_the_user(run):
    for name in "ab":
        write_patient(f"{name}.csv", 2, beats=20)
    for line in ("a.csv typo.csv", "b.csv", "b.csv"):
        run(f"analyze {line} --out out")
    assert [(row["record"], row["beats"]) for row in rows_of("out/records.csv")] == [("a", "20"), ("b", "20")]
    Path("records.csv").write_text("record,age\na.csv,50\n")
    status, _, err = run("analyze records.csv --out .")
    assert (status, "would be replaced" in err, rows_of("records.csv")) == (2, True, [{"record": "a.csv", "age": "50"}])


def test_a_row_follows_the_corrections_without_a_new_analysis(run):
    run("analyze demo --duration 100 --out out")
    open_case(Path("out/demo")).correct(Exclude(20, 45), "R1")
    status, out, _ = run("analyze out/demo --out out")
    (row,) = rows_of("out/records.csv")
    assert (status, "already analysed" in out, row["corrections"], row["analysable_percent"]) == (0, True, "1", "75")


@pytest.mark.parametrize("is_all_moved", [False, True])
def test_corrections_give_the_same_in_stretches_as_on_the_whole(run, monkeypatch, is_all_moved):
    write_patient("a.csv", 2, beats=9000)
    run("analyze a.csv --out out")
    windows = pd.read_csv("out/a/windows.csv")  # as after a dose at 300 s
    before_dose_ms = windows.qtc_ms[windows.time_s <= 300].mean()
    windows["qtc_since_dose_ms"] = (windows.qtc_ms - before_dose_ms).where(windows.time_s > 300)
    windows.to_csv("out/a/windows.csv", index=False)
    summary = json.loads((path := Path("out/a/summary.json")).read_bytes())
    path.write_text(json.dumps(summary | {"doses": [{"time_s": 300, "text": "sotalol"}]}))
    before = open_case(folder := Path("out/a"), corrected=False)
    times_s = before.outline["time_s"].tolist()
    for change in (
        Exclude(100, 130),
        Relabel((times_s[4500], times_s[4510] + 0.3), "V"),
        DeleteBeats((times_s[4600],)),
        AddBeat(times_s[-5] + 0.4, "V"),
        *[MoveTEnd(0, 1e12, 0, 0, 350, 20), Relabel(tuple(times_s[7::450]), "V")] * is_all_moved,
    ):
        before.correct(change, "R1")

    def read(case):
        return events_of(Beat, case.beats()), case.notes, events_of(Window, case.windows())

    *parts, in_parts = read(open_case(folder))
    monkeypatch.setattr("qtvlive.store.corrected.BLOCK_S", 1e5)
    *whole, in_one = read(open_case(folder))
    assert parts == whole
    # The search for a periodic error is repeated every few windows, counted from where the stretch begins.
    apart = dict.fromkeys(("qt_periodic_ms", "periodic_hz")) if is_all_moved else {}
    one, other, measured = ([each._replace(**apart) for each in own] for own in (in_parts, in_one, read(before)[2]))
    assert one == other != measured
    assert one[-1].qtc_since_dose_ms != measured[-1].qtc_since_dose_ms


@pytest.fixture
def aged(run):
    """QT goes with age alone, and the cases are older."""
    rng, rows = np.random.default_rng(1), ["record,group,age,sex"]
    ages = np.r_[rng.normal(40, 8, 8), rng.normal(65, 8, 8)].round()
    qt_ms = (360 + ages + rng.normal(0, 3, 16)).round()
    for number, (age, qt) in enumerate(zip(ages, qt_ms, strict=True)):
        write_table(f"{number}.csv", rr_ms=np.full(80, 1000), qt_ms=np.full(80, qt))
        rows.append(f"{number}.csv,{'<b>*old*|' if number >= 8 else '=young'},{age},{'fFmM'[number % 4]}")
    Path("list.csv").write_text("\n".join(rows))
    return ages, qt_ms


def test_compare_says_that_a_unit_seems_wrong_as_analyze_does(run):
    np.savetxt("a.csv", 1000 * ecg_mv(30, leads=1), header="ECG (mV)", comments="")
    Path("list.csv").write_text("record,group\na.csv,x\n")
    note = run("analyze a.csv --fs 250 --out out")[1].splitlines()[-1].strip()
    assert "not plausible in mV" in note
    assert note in run("compare list.csv --fs 250 --index hr_bpm")[2]


def test_a_median_of_records_csv_is_not_mistaken_for_another_index(run):
    status, _, err = run("compare list.csv --index median_qtvi")
    assert (status, 'name "qtvi"' in err) == (2, True)


def test_adjusting_for_age_takes_away_a_difference_that_age_explains(run, aged):
    status, out, _ = run("compare list.csv --index qtc_ms --adjust Age,sex --adjust hr_bpm --json")
    results = {each["result"]: each for each in objects(out)}
    design = np.column_stack([np.arange(16) < 8, np.ones(16), aged[0], np.arange(16) % 4 > 1])
    weights, (squares,), *_ = np.linalg.lstsq(design, aged[1])
    error = np.sqrt(squares / 12 * np.linalg.inv(design.T @ design)[0, 0])
    expected = weights[0], weights[0] - stats.t.ppf(0.975, 12) * error, 2 * stats.t.sf(abs(weights[0]) / error, 12)
    assert [results["adjusted"][name] for name in ("difference", "low", "p")] == pytest.approx(expected)
    assert (status, results["contrast"]["p"] < 0.01, expected[2] > 0.05) == (0, True, True)
    assert results["row"]["covariates"]["sex"] == "M"


def test_all_indices_share_one_table_in_which_names_stay_text(run, aged):
    line = "compare list.csv --index qtc_ms --index sdnn_ms --index qtvi --adjust age"
    table = [row for row in run(line)[1].splitlines() if row.startswith("|")]
    cells = [[cell.strip() for cell in re.split(r"(?<!\\)\|", row)[1:-1]] for row in table]
    assert cells[0][:3] == ["Index", "=young (n = 8)", r"\<b\>\*old\*\| (n = 8)"]
    assert [(row[0], len(row)) for row in cells[2:]] == [("qtc_ms", 8), ("sdnn_ms", 8), ("qtvi", 8)]
    assert cells[2][1] == f"{aged[1][:8].mean():.1f} ± {aged[1][:8].std(ddof=1):.1f}"
    assert f"| {np.median(aged[1][:8]):.1f} (" in run(f"{line} --summary median")[1]
    _, out, err = run(f"{line} --format csv")
    qtc, sdnn, _ = csv.DictReader(io.StringIO(out))
    assert (qtc["first"], float(qtc["mean (=young)"])) == ("'=young", pytest.approx(aged[1][:8].mean()))
    assert ("no variation" in sdnn["adjusted_reason"], "no qtvi" in err) == (True, True)


def test_records_csv_is_itself_a_list_for_compare(run, aged):
    assert run("analyze list.csv --out out")[0] == 0
    out = run("compare out/records.csv --index qtc_ms --adjust age --json")[1]
    assert [each["qtc_ms"] for each in objects(out)[:16]] == [
        float(row["qtc_ms"]) for row in rows_of("out/records.csv")
    ]
    assert json.loads(out.splitlines()[-1])["patients"] == 16
    before = Path("out/records.csv").read_text()
    assert (run("analyze out/records.csv --out out")[0], Path("out/records.csv").read_text()) == (0, before)


def test_a_row_without_a_covariate_is_named_and_a_faulty_covariate_is_refused(run, aged):
    text = Path("list.csv").read_text()
    Path("list.csv").write_text(text.replace(f",{aged[0][0]},", ",#N/A,", 1))
    assert (
        "0.csv: =young: not in the adjusted differences, as it has no age"
        in run("compare list.csv --index qtc_ms --adjust age")[1]
    )
    assert 'did you mean "age"' in run("compare list.csv --adjust agee")[2]
    assert "not both" in run("compare list.csv --json --format csv")[2]
    Path("list.csv").write_text(text.replace(f",{aged[0][0]},", ",old,", 1))
    assert 'holds numbers and also "old"' in run("compare list.csv --adjust age")[2]


def test_a_model_that_cannot_be_fitted_says_why():
    def reason(count, covariate):
        rows = [Observation(str(n), "ab"[n % 2], float(n**2), [covariate(n)]) for n in range(count)]
        return adjusted_differences(["a", "b"], rows)[0].reason

    assert reason(10, float) is None
    assert "too few" in reason(4, float)
    assert "follows from the group" in reason(10, lambda n: "xy"[n % 2])
    assert "no patient" in reason(1, float)


def test_the_same_patients_in_both_groups_are_not_taken_for_two_samples():
    rng = np.random.default_rng(0)
    ages, own, change = rng.normal(50, 10, 20), rng.normal(0, 30, 20), rng.normal(5, 2, 20)
    rows = [
        Observation(str(n), group, own[n] + change[n] * (group == "after"), [ages[n]])
        for n in range(20)
        for group in ("after", "before")
    ]
    (found,) = adjusted_differences(["after", "before"], rows)
    assert (found.clustered, found.patients, found.difference) == (True, 20, pytest.approx(change.mean()))
    assert (found.low, found.high) == pytest.approx(tuple(stats.ttest_1samp(change, 0).confidence_interval()), rel=0.02)


def test_the_rows_of_one_record_share_its_holter_summary(run, tmp_path, monkeypatch):
    write_wfdb(tmp_path, ecg_mv(30), name="a")
    (tmp_path / "list.csv").write_text("record,start,end\na,0,10\na,10,20\na,20,30\n")
    monkeypatch.setattr(holter, "Episodes", built := Mock(wraps=holter.Episodes))
    assert run("analyze list.csv --out out")[0] == 0
    assert ([float(row["start_s"]) for row in rows_of("out/records.csv")], built.call_count) == ([0, 10, 20], 1)
