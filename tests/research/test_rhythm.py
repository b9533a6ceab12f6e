"""The rhythm, alternans and dose marks, through the study commands."""

import csv
import json
import shutil

import numpy as np
import pytest
import wfdb

from qtvlive.cli import main
from qtvlive.events import Beat, Window
from qtvlive.options import Options
from qtvlive.outputs.base import Reported
from qtvlive.outputs.recorder import Recorder
from qtvlive.research.beat_table import is_beat_table, read_beat_table
from qtvlive.research.loading import case_of
from qtvlive.sources.demo import Patient, SimulatedEcg
from qtvlive.store.frames import events_of
from qtvlive.store.opening import open_case
from qtvlive.stream import Action, Gap
from tests.outputs.driving import Driver, source_info
from tests.research.test_report import report

DOSE = "<script>sotalol</script>"


@pytest.fixture(scope="module")
def torsades(tmp_path_factory):
    out = tmp_path_factory.mktemp("torsades")
    assert main(["analyze", "demo:torsades", "--out", str(out)]) == 0
    return open_case(out)


@pytest.fixture
def dosed(tmp_path):
    """A recording with a dose at 20 s, and a gap from 40 to 41.6 s that is too short for an alarm."""
    info, samples = source_info(), SimulatedEcg(Patient(leads=2), 60).samples
    driver = Driver(Recorder(tmp_path, info), info)
    for item in (samples[:5000], Action("mark_dose", {"text": DOSE}), samples[5000:10000], Gap(400), samples[10400:]):
        driver.give(item)
    for time_s, qtc_ms in ((30.0, 430.0), (40.0, 470.0), (50.0, 450.0)):
        driver.send(Reported, Window(time_s, qtc_ms=qtc_ms, qtc_since_dose_ms=qtc_ms - 410))
    driver.output.close()
    return next(tmp_path.iterdir())


def printed(capsys, *arguments):
    capsys.readouterr()
    assert main([*map(str, arguments), "--json"]) == 0
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


def af_intervals_ms():
    rng = np.random.default_rng(0)
    return np.r_[rng.normal(1000, 10, 400), rng.uniform(400, 1000, 600)].round()


@pytest.mark.parametrize(("header", "rest"), [("rr_ms", ""), ("rr_ms,qt_ms", ",")])
def test_rr_alone_shows_af(tmp_path, header, rest):
    (tmp_path / "rr.csv").write_text("\n".join([header, *(f"{rr}{rest}" for rr in af_intervals_ms())]))
    assert main(["analyze", str(tmp_path / "rr.csv"), "--out", str(tmp_path / "out")]) == 0
    case = open_case(tmp_path / "out")
    assert [400 < alarm.raised_s < 460 for alarm in case.alarms if alarm.kind == "af"] == [True]
    assert case.notes == ["there are no QT values, so only the rate, the rhythm and the ectopy are analysed"]
    assert "R on T --" in report(case.folder).text


def test_a_signal_beside_a_rate_of_breathing_is_no_beat_table(tmp_path):
    (tmp_path / "signal.csv").write_text("time,ch1,RR\n0,0.1,14\n0.004,0.2,14\n")
    assert not is_beat_table(str(tmp_path / "signal.csv"))


def test_another_meaning_of_our_columns_is_ignored_with_a_note(tmp_path):
    (tmp_path / "own.csv").write_text("rr_ms,qt_ms,p_wave,template\n800,400,110,first\n")
    table = read_beat_table(str(tmp_path / "own.csv"))
    assert (table.beats[0].p_wave, table.beats[0].template, len(table.notes)) == (None, None, 2)


def test_an_analysis_reads_back_and_gives_the_same_rhythm_as_a_table(torsades, tmp_path):
    def named(case):
        beats = events_of(Beat, case.beats())
        return [(beat.label, beat.template, beat.rhythm, beat.pattern, beat.usable) for beat in beats]

    live = case_of("demo:torsades", Options())
    assert main(["analyze", "--beats", str(torsades.folder / "beats.csv"), "--out", str(tmp_path)]) == 0
    again = open_case(tmp_path)
    assert named(live) == named(torsades) == named(again)
    np.testing.assert_allclose(again.beats()["p_wave"], live.beats()["p_wave"], rtol=0, atol=1e-5)
    assert again.windows()["pvc_forms"].max() > 1


def test_a_folder_without_the_new_columns_claims_no_rhythm(torsades, tmp_path):
    folder = shutil.copytree(torsades.folder, tmp_path / "old")
    for name, kept in (("beats.csv", Beat._fields.index("p_wave")), ("windows.csv", Window._fields.index("reason"))):
        rows = [row[:kept] for row in csv.reader((folder / name).read_text(encoding="utf-8").splitlines())]
        with (folder / name).open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
    summary = json.loads((folder / "summary.json").read_bytes())
    del summary["doses"]
    (folder / "summary.json").write_text(json.dumps(summary))
    text = report(folder).text
    assert "No rhythm was stated" in text
    assert "alternans was not measured" in text
    assert "AF burden" not in text


def test_the_report_of_the_demo_tells_its_story(torsades):
    text = report(torsades.folder).text
    assert 5 < float(text.partition("AF burden: ")[2].partition("%")[0]) < 8  # 120 s of 1780
    assert 80 < float(text.partition("It reached ")[2].split()[0]) < 105  # 90 µV
    before, highest = text.partition("0:16:00 a drug that lengthens QT ")[2].split()[:2]
    assert (float(before), float(highest)) == pytest.approx((420, 590), abs=20)
    assert "Runs of three or more 1 " in text


def test_a_recorded_dose_is_reported_as_text(dosed):
    page = report(dosed)
    assert f"{DOSE} 410 470 (+60) at 2027-01-15 08:00:40 UTC 450 (+40) at 2027-01-15 08:00:50 UTC" in page.text
    assert "script" not in [tag for tag, _ in page.tags]
    assert "Dose marks" not in report(dosed, "--duration", "10").text


@pytest.mark.parametrize(("start_s", "doses"), [("0", [(20.0, DOSE)]), ("30", [])])
def test_a_replay_keeps_a_dose_at_its_time_or_leaves_it_out(dosed, tmp_path, start_s, doses):
    assert main(["analyze", str(dosed), "--start", start_s, "--out", str(tmp_path / "out")]) == 0
    assert [dose[:2] for dose in open_case(tmp_path / "out").doses] == doses


def test_gaps_in_a_recording_and_in_a_table_are_not_monitored(dosed, tmp_path):
    assert case_of(str(dosed), Options()).monitored() == [(0, 40), (41.6, 60)]
    (tmp_path / "rr.csv").write_text("time_s,rr_ms\n1,1000\n2,1000\n3,1000\n100,1000\n101,1000\n")
    assert case_of(str(tmp_path / "rr.csv"), Options()).monitored() == [(0, 3), (99, 101)]


def test_compare_takes_the_new_numbers_and_marks_af(tmp_path, capsys):
    spans = "record,group,start,end\ndemo:torsades,af,0,200\ndemo:torsades,drug,1500,1700\n"
    (tmp_path / "list.csv").write_text(spans)
    indices = [f"--index={name}" for name in ("af_burden", "twa_uv", "qtc_since_dose_ms", "qtvi")]
    in_af, dosed = printed(capsys, "compare", tmp_path / "list.csv", *indices)[:2]
    assert in_af["af_burden"] > 40
    assert "% atrial fibrillation, in which the variability indices mean nothing" in in_af["caveat"]
    assert in_af["reason"] == "no window in the span has qtc_since_dose_ms"
    assert (dosed["af_burden"], dosed["caveat"]) == (0, None)
    assert dosed["twa_uv"] > 60
    assert dosed["qtc_since_dose_ms"] > 100
    assert main(["compare", str(tmp_path / "list.csv"), "--index", "qtvi"]) == 0
    assert "- demo:torsades, af: the span is" in capsys.readouterr().out
    assert main(["compare", str(tmp_path / "list.csv"), "--index", "rhythm"]) == 2
    assert '"rhythm" is text' in capsys.readouterr().err


def test_evaluate_takes_the_beats_of_a_record_without_a_signal(tmp_path, capsys):
    samples = af_intervals_ms().cumsum().astype(int)
    (tmp_path / "r.hea").write_text("r 0 1000 0\n")
    wfdb.wrann("r", "qrs", samples, ["N"] * len(samples), fs=1000, write_dir=str(tmp_path))
    wfdb.wrann("r", "atr", samples[[0, 400]], ["+"] * 2, aux_note=["(N", "(AFIB"], fs=1000, write_dir=str(tmp_path))
    (tmp_path / "list.csv").write_text("record,onset\nr,810\n")
    rows = printed(capsys, "evaluate", tmp_path / "list.csv", "--beats-from", "qrs", "--horizon", "450")
    by_name = {(row["measure"], row.get("kind"), row.get("minutes_ahead")): row for row in rows}
    assert by_name["af", None, None]["settled_sensitivity"]["percent"] > 90
    assert by_name["precursors", "rate", 1]["mean_rank"] == 100
    assert ("episodes", None, None) not in by_name  # no VT alarm could have sounded
    assert main(["evaluate", str(tmp_path / "list.csv"), "--beats-from", "atr"]) == 2
    assert "marks no beats" in capsys.readouterr().err
