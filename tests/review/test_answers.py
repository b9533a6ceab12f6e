"""What the server reads: a stretch at a time, of chains, of growing recordings, and of damaged ones."""

import json
import os
import shutil

import numpy as np
import pytest
import wfdb

from qtvlive.analysis.holter import Holter
from qtvlive.cli import main
from qtvlive.engine.indices import meter
from qtvlive.errors import InputError
from qtvlive.review.answers import Answers
from qtvlive.store import corrected as blocks
from qtvlive.store import event_files, input_ecg
from qtvlive.store.corrections import AddBeat, DeleteBeats, Exclude, MoveTEnd, Relabel, Verdict
from qtvlive.store.frames import column
from qtvlive.store.opening import open_case
from tests.outputs.driving import UTC
from tests.review import cases
from tests.review.cases import beats, windows


@pytest.fixture(autouse=True)
def _many_edges(monkeypatch):
    monkeypatch.setattr(event_files, "PIECE_BYTES", 9000)
    monkeypatch.setattr(input_ecg, "PAGE_VALUES", 5000)
    monkeypatch.setattr(blocks, "BLOCK_S", 70.0)


def served(folder):
    return Answers(open_case(folder, whole=True), "R1")


def finished(job):
    while (result := job())["progress"] < 1:
        pass
    return result


def ecg_of(page, start_s, end_s):
    return np.concatenate([piece["traces"].T for piece in page.strip(start_s, end_s, False)["pieces"]])


@pytest.mark.parametrize("kind", ["analysis", "recording"])
def test_any_stretch_and_the_trends_are_what_the_loader_gives(kind, request):
    folder = request.getfixturevalue(kind)
    times_s = column(beats(open_case(folder)), "time_s").tolist()
    page = served(folder)
    finished(page.survey)
    for change in (
        Relabel(tuple(times_s[80:300:17]), "V"),
        DeleteBeats((times_s[120], times_s[121])),
        AddBeat(352.0, "N"),
        Exclude(205, 215),
        MoveTEnd(130, 280, 140, 180, 390, 20),
    ):
        page.correct(change)
    case = open_case(folder)
    for start_s in np.random.default_rng(0).uniform(-10, 400, 25):
        assert beats(page.case, start_s, start_s + 12) == [x for x in beats(case) if 0 <= x.time_s - start_s < 12]
    counted = [beat for beat in beats(case) if beat.reason != "excluded in review"]
    assert sum(finished(page.survey)["labels"].values()) == len(counted)
    for name, (_, means, _) in page.trends(0, 400, 1000, ["qtc_ms", "pvc_per_min", "qtvi"])["series"].items():
        assert means == pytest.approx(column(case.trends(), name), abs=0.001, nan_ok=True)


def test_the_blocks_in_which_corrections_are_applied_leave_no_mark(analysis, monkeypatch):
    times_s = column(beats(open_case(analysis)), "time_s").tolist()
    changes = Relabel(tuple(times_s[60:300:7]), "V"), DeleteBeats((times_s[83],)), MoveTEnd(130, 280, 140, 180, 390, 20)
    in_blocks = cases.corrected(analysis, *changes, Exclude(205, 215))
    found, qtc_ms = beats(in_blocks), in_blocks.windows()["qtc_ms"]
    monkeypatch.setattr(blocks, "BLOCK_S", 1000.0)
    assert beats(whole := open_case(analysis)) == found
    assert whole.windows()["qtc_ms"].equals(qtc_ms)


@pytest.mark.parametrize("form", ["table", "wfdb"])
def test_the_ecg_of_an_analysis_is_read_in_any_order(form, analysis, tmp_path):
    samples = cases.ecg().samples
    if form == "wfdb":
        wfdb.wrsamp("w", cases.FS, ["mV"] * 2, ["II", "V5"], samples, fmt=["16"] * 2, write_dir=tmp_path)
        assert main(["analyze", str(tmp_path / "w.hea"), "--start", "7", "--out", str(tmp_path)]) == 0
    page = served(tmp_path / "w" if form == "wfdb" else analysis)
    for start_s in (300, 8, 385, 100, 115, 85):
        expected = samples[start_s * cases.FS : (start_s + 15) * cases.FS]
        assert ecg_of(page, start_s, start_s + 15) == pytest.approx(expected, abs=0.0003)


def test_a_page_keeps_every_peak_and_shows_a_gap(recording):
    page = served(recording)
    (whole,), (thin,) = (page.page(120, 180, 0, rate)["pieces"] for rate in (1000, 20))
    values = thin["traces"][0]
    assert len(values) < len(whole["traces"][0]) / 10
    assert np.nanmax(values) == np.nanmax(whole["traces"])
    missing_s = thin["first_s"] + np.flatnonzero(np.isnan(values)) / thin["fs"]
    assert [missing_s[0], missing_s[-1]] == pytest.approx([150, 155], abs=0.15)


def test_a_gap_is_shown_in_an_analysis_as_it_is_in_its_recording(recording, tmp_path):
    assert main(["analyze", str(recording), "--out", str(tmp_path / "out")]) == 0
    for folder in (recording, tmp_path / "out"):
        page = served(folder)
        assert page.overview()["blind"] == [(150, 155, "Not monitored", True)]


def test_pauses_and_runs_are_found_and_follow_the_corrections(analysis):
    page = served(analysis)
    found = finished(page.survey)["findings"]
    (run,), (pause,) = ([each for each in found if each["group"] == group] for group in ("run", "pause"))
    assert [run["start_s"], run["end_s"], pause["start_s"]] == pytest.approx([300, 310, 350], abs=1.2)
    page.correct(Exclude(295, 315))
    assert "run" not in [each["group"] for each in finished(page.survey)["findings"]]


def test_shapes_part_wrongly_labelled_beats_from_the_others(analysis):
    found_beats = beats(open_case(analysis))
    pvcs = [beat.time_s for beat in beats(open_case(analysis), 200, 260) if beat.label == "V"]
    page = served(analysis)
    page.correct(Relabel(tuple(pvcs), "N"))
    groups = finished(lambda: page.shapes(0))["groups"]
    assert len(pvcs) > 5
    assert pvcs in [group["times_s"].tolist() for group in groups if group["label"] == "N"]
    assert sorted(time_s for group in groups for time_s in group["times_s"]) == [beat.time_s for beat in found_beats]


def test_a_running_recording_grows_and_goes_on_into_the_next(tmp_path):
    first = cases.Bed(tmp_path).until(100)
    page = served(first.folder)
    before = page.overview()
    assert (before["end_s"], before["is_open"], before["problems"]) == (100, True, [])
    finished(page.survey)
    first.until(320).close()
    assert page.revision()["revision"] > before["revision"]
    assert "vt" in [alarm["kind"] for alarm in page.overview()["alarms"]]
    assert sum(finished(page.survey)["labels"].values()) == len(beats(open_case(first.folder)))
    cases.Bed(tmp_path, UTC + 500, first.folder).until(50).close()
    cases.Bed(tmp_path, UTC + 600, bed="another").until(5).close()
    after = page.overview()
    assert after["end_s"] == pytest.approx(550, abs=1)
    assert after["blind"] == [(320, after["end_s"] - 50, "Not monitored", True)]
    assert ecg_of(page, after["end_s"] - 10, 600) == pytest.approx(cases.ecg().samples[10000:12500], abs=0.0001)


def test_each_recording_of_a_chain_keeps_its_share_of_a_correction(tmp_path):
    first = cases.Bed(tmp_path).until(100).close()
    second = cases.Bed(tmp_path, UTC + 200, first).until(100).close()
    for named in (first, second, tmp_path):
        page = served(named)
        assert [each.folder for each in page.case.segments] == [first, second]
    page = served(second)
    offset_s = page.case.segments[1].span[0]
    entry = page.correct(Exclude(90, offset_s + 10))
    assert [open_case(each).corrections[0].correction.span for each in (first, second)] == [(90, 100), (0, 10)]
    assert [(each["start_s"], each["end_s"]) for each in page.overview()["corrections"]] == [(90, offset_s + 10)]
    with pytest.raises(InputError, match="nothing was recorded"):
        page.correct(AddBeat(150, "N"))
    page.undo(entry)
    assert open_case(first).corrections == open_case(second).corrections == []
    shutil.rmtree(first)
    page = served(second)
    assert "a recording is left out" in page.overview()["problems"][0]


def test_a_stay_has_the_times_that_report_and_analyze_give_it(tmp_path, monkeypatch):
    monkeypatch.setattr("time.time", lambda: UTC + 8000)
    case = open_case(folder := cases.copy_of_a_stay(tmp_path / "ward"))
    page = served(folder)
    overview, drawn = page.overview(), page.page(case.start_s, case.end_s, 0, 1)["beats"]
    assert [time_s for time_s, _ in drawn] == pytest.approx([beat.time_s for beat in beats(case)], abs=1e-5)
    assert [(each["kind"], each["raised_s"]) for each in overview["alarms"]] == [
        (alarm.kind, alarm.raised_s) for alarm in case.alarms
    ]
    assert (overview["end_s"], overview["doses"], overview["problems"]) == (case.end_s, [(12, "sotalol")], [])
    for alarm in case.alarms:
        page.correct(Verdict(alarm.raised_s, alarm.kind, "true"))
    assert all(each["judged"] for each in page.overview()["alarms"])
    assert len(open_case(folder).verdicts) == len(open_case(folder).corrections) == len(case.alarms)
    middle = page.case.segments[1].folder
    shutil.rmtree(middle)
    page = served(folder)
    assert len(page.case.segments) == 2
    assert "has been moved or deleted" in page.overview()["problems"][0]


@pytest.mark.parametrize("later_s", [30.0, 100.3, -50.0])
def test_a_break_lasts_as_long_as_the_clock_says_and_is_never_negative(later_s, tmp_path):
    first = cases.Bed(tmp_path).until(30).close()
    cases.Bed(tmp_path, UTC + later_s, first).until(5).close()
    page = served(first)
    assert page.case.segments[1].shift_s == pytest.approx(max(30, later_s), abs=1 / cases.FS)


def test_the_rhythms_and_counts_follow_the_corrections(analysis):
    times_s = column(beats(open_case(analysis), 62, 200), "time_s").tolist()
    page = served(analysis)
    before = finished(page.survey)["patterns"]
    page.correct(Relabel((*times_s[:24:2], *times_s[60:62], *times_s[90:93]), "V"))
    found = finished(page.survey)
    assert [found["patterns"][name] - before[name] for name in ("Couplets", "Runs of three or more")] == [1, 1]
    bigeminy, ventricular = (each for each in found["findings"] if each["rhythm"])
    assert (bigeminy["rhythm"], ventricular["rhythm"]) == ("bigeminy", "ventricular rhythm")
    assert bigeminy["start_s"] == pytest.approx(times_s[0], abs=1)


def test_a_pause_parts_a_run_of_pvcs_as_it_does_in_the_report(analysis):
    found_beats = beats(open_case(analysis))
    after = next(place for place, beat in enumerate(found_beats) if beat.rr_ms and beat.rr_ms > 3000)
    page = served(analysis)
    page.correct(Relabel(tuple(beat.time_s for beat in found_beats[after - 2 : after + 2]), "V"))
    found = finished(page.survey)
    counts = Holter(open_case(analysis)).counts([(0, 400)])
    assert (found["patterns"]["Couplets"], found["patterns"]["Runs of three or more"]) == (2, 1)
    assert (counts.couplets, counts.runs) == (2, [each["group"] for each in found["findings"]].count("run"))


def test_no_count_of_r_on_t_is_claimed_without_a_qt(tmp_path):
    (tmp_path / "rr.csv").write_text("rr_ms\n" + "800\n" * 200)
    assert main(["analyze", "--beats", str(tmp_path / "rr.csv"), "--out", str(tmp_path)]) == 0
    page = served(tmp_path / "rr")
    assert list(finished(page.survey)["patterns"]) == [
        "PVCs",
        "Couplets",
        "Runs of three or more",
        "Short-long-short cycles",
    ]


def test_trends_that_have_not_yet_followed_a_correction_are_marked(dosed):
    def trends():
        return page.trends(0, 280, 100, ["qtc_since_dose_ms"])

    page = served(dosed)
    assert trends()["stale"] == []
    entry = page.correct(MoveTEnd(0, 140, 60, 100, 400, 20))
    assert [end_s for _, end_s in trends()["stale"]] == [280]
    assert page.closeup(270)["window"]["qtc_since_dose_ms"] == windows(open_case(dosed), 269, 270)[0].qtc_since_dose_ms
    finished(page.survey)
    assert trends()["stale"] == []
    expected = column(windows(open_case(dosed)), "qtc_since_dose_ms")
    assert trends()["series"]["qtc_since_dose_ms"][1] == pytest.approx(expected, abs=0.001, nan_ok=True)
    page.undo(entry)
    assert trends()["stale"] == []
    assert trends()["series"]["qtc_since_dose_ms"][1][-1] != pytest.approx(expected[-1], abs=1)
    assert page.overview()["most_af_burden"] == meter.MOST_AF_BURDEN


def garble(path):
    lines = path.read_bytes().splitlines(keepends=True)
    lines[30], lines[31] = lines[30][:25] + b"\xff\n", b"\0" * 50 + b"\n"
    path.write_bytes(b"".join(lines))


def spoil_a_value(path):
    path.write_bytes(path.read_bytes().replace(b'"rr_ms":', b'"rr_ms":"x","y":', 1))


@pytest.mark.parametrize(
    ("kind", "name", "harm", "complaint", "has_ecg", "has_beats"),
    [
        ("recording", "ecg.dat", os.remove, "ecg.dat is missing", False, True),
        ("recording", "ecg.dat", lambda path: os.truncate(path, 1001), "has lost its ECG", False, True),
        ("recording", "events.jsonl", os.remove, "events.jsonl cannot be read", True, False),
        ("recording", "events.jsonl", garble, "events.jsonl has 2 damaged", True, True),
        ("recording", "events.jsonl", spoil_a_value, "events.jsonl has 1 damaged", True, True),
        ("recording", "notes.jsonl", os.remove, "notes.jsonl", True, True),
        ("analysis", "beats.csv", garble, "beats.csv has 2 damaged", True, True),
        ("analysis", "windows.csv", os.remove, "windows.csv cannot be read", True, True),
        ("analysis", "alarms.csv", os.remove, "alarms.csv cannot be read", True, True),
    ],
)
def test_damage_is_named_and_the_rest_still_shows(kind, name, harm, complaint, has_ecg, has_beats, request):
    folder = request.getfixturevalue(kind)
    harm(folder / name)
    page = served(folder)
    strip = page.strip(100, 110, False)
    assert any(np.isfinite(piece["traces"]).any() for piece in strip["pieces"]) == has_ecg
    assert bool(strip["beats"]) == has_beats
    assert (
        bool(page.closeup(100)["average"])
        == bool(finished(lambda: page.shapes(0))["groups"])
        == (has_ecg and has_beats)
    )
    page.trends(0, 400, 100, ["hr_bpm"])
    finished(page.survey)
    assert complaint in " ".join(page.overview()["problems"])


def test_an_input_that_has_changed_or_gone_is_never_shown_as_the_one_analysed(tmp_path):
    folder, path = cases.analyse(tmp_path), tmp_path / "night.csv"

    def check(page, complaint):
        strip = page.strip(100, 110, False)
        assert strip["beats"]
        assert np.isnan(strip["pieces"][0]["traces"]).all()
        assert complaint in page.overview()["problems"][0]

    page = served(folder)
    assert np.isfinite(ecg_of(page, 100, 110)).all()
    path.write_text(path.read_text().replace("0.1", "0.2"))
    check(page, "changed or moved since it was opened")
    page = served(folder)
    check(page, "has changed since it was analysed")
    cases.analyse(tmp_path)
    assert page.overview()["problems"] == []
    path.unlink()
    page = served(folder)
    check(page, "there is no file")


def test_the_first_format_and_an_analysis_of_beats_open(analysis, tmp_path, request):
    page = served(request.config.rootpath / "tests/recording/format-1")
    overview = page.overview()
    assert overview["problems"] == []
    assert page.strip(overview["start_s"], overview["start_s"] + 10, False)["beats"]
    assert main(["analyze", "--beats", str(analysis / "beats.csv"), "--out", str(tmp_path)]) == 0
    page = served(tmp_path / "beats")
    assert "made from a table of beats" in page.overview()["problems"][0]
    assert page.closeup(100)["dots"]
    assert page.page(0, 100, 0, 30)["beats"]
    assert finished(lambda: page.shapes(0))["groups"] == []


def test_an_ecg_of_unknown_unit_is_drawn_at_a_usual_size(recording):
    path = recording / "recording.json"
    description = json.loads(path.read_bytes())
    description["gain"], description["source"]["calibrated"] = description["gain"] / 512, False
    path.write_text(json.dumps(description))
    page = served(recording)
    assert not page.overview()["calibrated"]
    assert 0.7 < np.ptp(ecg_of(page, 100, 102)) < 2


def test_what_is_corrected_in_each_recording_of_a_stay_reaches_the_whole_stay(tmp_path):
    folder = cases.copy_of_a_stay(tmp_path / "ward")
    before, page = beats(open_case(folder)), served(folder)
    assert len(page.case.segments) == 3
    page.correct(Relabel((before[-1].time_s,), "Q"))
    page.undo(page.correct(Exclude(*page.case.span)))
    assert main(["analyze", str(folder), "--out", str(tmp_path / "out")]) == 0
    assert [beat.label for beat in beats(open_case(folder))] == [*(beat.label for beat in before[:-1]), "Q"]
    assert len(open_case(tmp_path / "out").corrections) == 1


def test_a_folder_with_two_patients_is_not_taken_for_one_of_them(tmp_path):
    cases.Bed(folder := cases.copy_of_a_stay(tmp_path / "ward"), bed="another", patient="P2").until(5).close()
    with pytest.raises(InputError, match="holds 2 recordings or analyses; name one"):
        served(folder)


@pytest.mark.parametrize(("record", "near_s"), [("mitdb/201", 587), ("vfdb/424", 1681)])
def test_doubtful_af_near_a_correction_is_stated_as_in_the_report(record, near_s, real_record, tmp_path):
    header = real_record(record)
    assert main(["analyze", str(header), "--out", str(tmp_path)]) == 0
    time_s = beats(open_case(folder := tmp_path / header.stem), near_s - 0.5, near_s + 5)[0].time_s
    case = cases.corrected(folder, DeleteBeats((time_s,)))
    whole = beats(case), windows(case)
    for start_s in range(near_s + 560, near_s - 40, -120):
        fresh = open_case(folder)
        assert beats(fresh, start_s, start_s + 40) == [x for x in whole[0] if 0 <= x.time_s - start_s < 40]
        assert windows(fresh, start_s, start_s + 40) == [x for x in whole[1] if 0 < x.time_s - start_s <= 40]
