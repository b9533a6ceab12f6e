"""One clock: what people do happens at its time of day, and a stay runs from admission to discharge, or to now."""

from datetime import datetime
from unittest.mock import Mock

import edfio
import numpy as np
import pytest

import qtvlive
from qtvlive.cli import main
from qtvlive.clock import Clock
from qtvlive.outputs.lines import PlainLines
from qtvlive.review.answers import Answers
from qtvlive.store.opening import open_case
from qtvlive.ward import commands
from tests.research.test_report import report
from tests.store.stays import Ward, ecg, ward_in


@pytest.fixture
def ward(tmp_path, set_zone):
    """Its patient is admitted at 08:01:40 UTC."""
    set_zone("UTC")
    (tmp_path / "ward").mkdir()
    with ward_in(tmp_path / "ward") as ward:
        yield ward


def analysis_of(stay, tmp_path):
    qtvlive.analyze(stay, out=tmp_path / "out")
    return next((tmp_path / "out").glob("*/summary.json")).parent


def test_a_dose_that_is_given_while_the_cable_is_out_has_its_own_time(ward, tmp_path):
    ward.play(ecg(30))
    ward.unplug()
    ward.wait(420)
    ward.do(commands.Dose("sotalol"))
    ward.wait(30)
    ward.plug_in(ecg(30))
    (stay,) = ward.stays()
    for folder in (stay, stay.parent, analysis_of(stay, tmp_path)):
        assert qtvlive.load(folder).summary["doses"] == [{"time_s": pytest.approx(450, abs=0.1), "text": "sotalol"}]
        assert "08:09:10 UTC sotalol" in report(folder).text
        assert Answers(open_case(folder), "R1").overview()["doses"] == [(pytest.approx(450, abs=0.1), "sotalol")]


def test_a_patient_who_is_admitted_while_the_cable_is_out_starts_at_her_admission(ward):
    ward.play(ecg(30))
    ward.unplug()
    ward.wait(200)
    ward.do(commands.Admit("P2"))
    ward.wait(50)
    ward.plug_in(ecg(50))
    first, second = ward.stays()
    assert "Time 2027-01-15 08:01:40 UTC to 2027-01-15 08:05:30 UTC" in report(first).text
    for folder in (second, second.parent):
        assert "Time 2027-01-15 08:05:30 UTC to 2027-01-15 08:07:10 UTC" in report(folder).text
        assert qtvlive.load(folder).record["analysable_percent"] == pytest.approx(50, abs=1)
    assert qtvlive.analyze(second).record["length_s"] == pytest.approx(100)


def test_a_stay_begins_before_its_device_answers(tmp_path, set_zone):
    set_zone("UTC")
    ward = Ward(tmp_path, None).start(has_device=False)
    ward.do(commands.Admit("P2"))
    ward.wait(40)
    ward.do(commands.Dose("early"))
    ward.wait(60)
    ward.reconnect()
    ward.play(ecg(100))
    ward.do(commands.Discharge())
    ward.stop()
    text = report(stay := ward.stays()[-1]).text
    assert "Time 2027-01-15 08:01:40 UTC to 2027-01-15 08:05:00 UTC" in text
    assert "08:02:20 UTC early" in text
    for result in (qtvlive.load(stay), qtvlive.analyze(stay)):
        assert result.episodes.iloc[0, :3].tolist() == ["not_monitored", pytest.approx(-100), 0]


def test_a_bed_that_is_still_unplugged_is_not_monitored_up_to_now(ward):
    ward.play(ecg(60))
    ward.unplug()
    ward.wait(5)
    (stay,) = ward.stays()
    page = Answers(open_case(stay), "R1")
    revision = page.revision()["revision"]
    ward.now += 535
    assert page.revision()["revision"] > revision
    assert page.overview()["blind"] == [(pytest.approx(60, abs=0.1), pytest.approx(600), "Not monitored", True)]
    for folder in (stay, stay.parent):
        assert qtvlive.load(folder).record["analysable_percent"] == pytest.approx(10, abs=0.1)
        assert "Not analysed 0:02:00 of 0:02:00 (100.0%)" in report(folder, "--from", "08:08", "--to", "08:10").text


def test_a_stay_that_nobody_closed_ends_when_its_bed_has_another(ward):
    ward.play(ecg(30))
    ward.kill()
    entries = (journal := ward.stays()[0] / "stay.jsonl").read_bytes()
    ward.now += 100
    ward.start().do(commands.Admit("P2"))
    journal.write_bytes(entries)
    ward.now += 9000
    assert 30 <= open_case(journal.parent).end_s <= 130


def test_the_report_of_a_later_span_has_the_limits_that_were_in_force(ward, tmp_path):
    ward.play(ecg(30))
    ward.do(commands.SetLimits({"tachy_bpm": 170, "off": ["qtc_rise"]}))
    ward.play(ecg(40))
    for folder in (stay := ward.stays()[0], analysis_of(stay, tmp_path)):
        assert "40 to 140 bpm" in (whole := report(folder).text)
        assert "They were changed later in this span" in whole
        assert "40 to 170 bpm" in (later := report(folder, "--start", "40").text)
        assert "alarms turned off: QTc risen" in later


def test_nothing_is_drawn_or_counted_where_there_is_no_ecg(ward):
    ward.play(ecg(150))
    ward.unplug()
    ward.wait(90)
    ward.plug_in(ecg(30))
    result, page = qtvlive.load(stay := ward.stays()[0]), Answers(open_case(stay), "R1")
    assert result.windows.query("150 < time_s < 240").qtvi.notna().all()
    drawn = page.trends(0, 270, 1000, ["qtvi", "qtc_ms"])
    assert [time_s for time_s in drawn["times_s"] if 140 < time_s < 260] == [150, 250]
    assert drawn["breaks"].sum() == 1
    assert page.closeup(200)["window"] is None
    assert result.record["median_qtvi"] == result.windows.query("not 150 < time_s <= 240").qtvi.median()


def test_the_report_of_a_first_recording_says_that_its_stay_goes_on(ward):
    ward.play(ecg(20))
    assert "goes on" not in report(first := ward.stays()[0].parent).text
    ward.restart(10, ecg(20))
    assert "the stay goes on after this recording" in report(first).text
    assert "goes on" not in report(max(ward.folder.iterdir())).text


def test_the_extremes_are_dated_by_the_clock_as_the_review_page_dates_them(ward):
    ward.play(ecg(30))
    ward.do(commands.Admit("P2"))
    ward.play(ecg(300, ("qtc", 100, 200, 520)))
    case, text = open_case(stay := ward.stays()[1]), report(stay).text
    highest = (windows := case.windows()).iloc[windows.qtc_ms.argmax()]
    assert f"Longest QTc {highest.qtc_ms:.0f} ms {case.when(highest.time_s)}" in text
    assert case.when(highest.time_s).startswith("2027-01-15 08:0")
    assert Answers(case, "R1").closeup(highest.time_s)["window"]["qtc_ms"] == highest.qtc_ms


def test_an_edf_file_has_local_time_and_the_date_that_is_known(ward, set_zone, tmp_path):
    ward.play(ecg(20))
    set_zone("CET-1")
    assert main(["export", str(ward.stays()[0]), "--edf", "--out", str(tmp_path)]) == 0
    assert edfio.read_edf(tmp_path / "ecg_annotated.edf").startdatetime == datetime(2027, 1, 15, 9, 1, 40)
    qtvlive.analyze(tmp_path / "ecg_annotated.edf", out=tmp_path / "out")
    again = min(qtvlive.write_export(tmp_path / "out", edf=True).files, key=lambda path: path.suffix != ".edf")
    assert edfio.read_edf(again).startdatetime == datetime(2027, 1, 15, 9, 1, 40)
    assert np.isfinite(edfio.read_edf(again).signals[0].data).all()


def test_samples_that_waited_in_a_device_do_not_set_the_clock_late():
    clock = Clock([(0.0, 1004.0), (2.0, 1004.0), (60.0, 1060.0), (120.0, 1119.0), (121.0, 500.0)]).thinned()
    assert [clock.utc_at(time_s) for time_s in (1, 61, 120, 122)] == pytest.approx([1001, 1061, 1119, 501])


def test_the_line_of_values_is_left_out_for_a_gap(ward):
    ward.play(ecg(25))
    ward.unplug()
    ward.wait(40)
    ward.plug_in(ecg(10))
    written = Mock(is_terminal=False)
    lines = PlainLines(written, Mock())
    lines.open(ward.admission, None)
    for _, message in ward.told:
        lines.handle(message)
    times = [call.args[0][14:19] for call in written.write_line.call_args_list if " HR " in call.args[0]]
    assert times == ["01:50", "02:00", "02:50"]
