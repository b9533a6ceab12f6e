"""What the server reads: a stretch at a time, of chains, of growing recordings, and of damaged ones."""

import json
import os
import shutil
from contextlib import closing, contextmanager

import numpy as np
import pytest
import wfdb

from qtvlive.analysis.holter import Holter
from qtvlive.cli import main
from qtvlive.engine.indices import meter
from qtvlive.errors import InputError
from qtvlive.report.rhythm import rhythm_facts
from qtvlive.review import index, input_ecg, survey
from qtvlive.review.desk import Desk
from qtvlive.review.stay import Stay
from qtvlive.store.case import open_case
from qtvlive.store.corrections import AddBeat, DeleteBeats, Exclude, MoveTEnd, Relabel, Verdict
from qtvlive.store.timeline import between, column
from tests.outputs.driving import UTC
from tests.review import cases


@pytest.fixture(autouse=True)
def _many_edges(monkeypatch):
    monkeypatch.setattr(index, "BLOCK_BYTES", 3000)
    monkeypatch.setattr(input_ecg, "PAGE_VALUES", 5000)
    monkeypatch.setattr(survey, "STRETCH_S", 70.0)


@contextmanager
def desk_of(folder):
    with closing(Stay(folder)) as stay:
        yield Desk(stay, "R1")


def finished(job):
    while (result := job())["progress"] < 1:
        pass
    return result


def ecg_of(desk, start_s, end_s):
    return np.concatenate([piece["traces"].T for piece in desk.strip(start_s, end_s, False)["pieces"]])


@pytest.mark.parametrize("kind", ["analysis", "recording"])
def test_any_stretch_and_the_trends_are_what_the_loader_gives(kind, request):
    folder = request.getfixturevalue(kind)
    times_s = column(open_case(folder).beats, "time_s").tolist()
    with desk_of(folder) as desk:
        finished(desk.survey)
        for change in (
            Relabel(tuple(times_s[80:300:17]), "V"),
            DeleteBeats((times_s[120], times_s[121])),
            AddBeat(352.0, "N"),
            Exclude(205, 215),
            MoveTEnd(130, 280, 140, 180, 390, 20),
        ):
            desk.stay.correct(change, "R1")
        case, (part,) = open_case(folder), desk.stay.parts
        for start_s in np.random.default_rng(0).uniform(-10, 400, 25):
            assert part.beats(start_s, start_s + 12) == between(case.beats, start_s, start_s + 12)
        assert sum(finished(desk.survey)["labels"].values()) == len(case.beats)
        for name, (_, means, _) in desk.trends(0, 400, 1000, ["qtc_ms", "pvc_per_min", "qtvi"])["series"].items():
            assert means == pytest.approx(column(case.windows, name), abs=0.001, nan_ok=True)


@pytest.mark.parametrize("form", ["table", "wfdb"])
def test_the_ecg_of_an_analysis_is_read_in_any_order(form, analysis, tmp_path):
    samples = cases.ecg().samples
    if form == "wfdb":
        wfdb.wrsamp("w", cases.FS, ["mV"] * 2, ["II", "V5"], samples, fmt=["16"] * 2, write_dir=tmp_path)
        assert main(["analyze", str(tmp_path / "w.hea"), "--start", "7", "--out", str(tmp_path)]) == 0
    with desk_of(tmp_path / "w" if form == "wfdb" else analysis) as desk:
        for start_s in (300, 8, 385, 100, 115, 85):
            expected = samples[start_s * cases.FS : (start_s + 15) * cases.FS]
            assert ecg_of(desk, start_s, start_s + 15) == pytest.approx(expected, abs=0.0003)


def test_a_page_keeps_every_peak_and_shows_a_gap(recording):
    with desk_of(recording) as desk:
        (whole,), (thin,) = (desk.page(120, 180, 0, rate)["pieces"] for rate in (1000, 20))
    values = thin["traces"][0]
    assert len(values) < len(whole["traces"][0]) / 10
    assert np.nanmax(values) == np.nanmax(whole["traces"])
    missing_s = thin["first_s"] + np.flatnonzero(np.isnan(values)) / thin["fs"]
    assert [missing_s[0], missing_s[-1]] == pytest.approx([150, 155], abs=0.15)


def test_a_gap_is_shown_in_an_analysis_as_it_is_in_its_recording(recording, tmp_path):
    assert main(["analyze", str(recording), "--out", str(tmp_path / "out")]) == 0
    for folder in (recording, tmp_path / "out"):
        with desk_of(folder) as desk:
            assert desk.overview()["blind"] == [(150, 155, "No data")]


def test_pauses_and_runs_are_found_and_follow_the_corrections(analysis):
    with desk_of(analysis) as desk:
        found = finished(desk.survey)["findings"]
        (run,), (pause,) = ([each for each in found if each["group"] == group] for group in ("run", "pause"))
        assert [run["start_s"], run["end_s"], pause["start_s"]] == pytest.approx([300, 310, 350], abs=1.2)
        desk.stay.correct(Exclude(295, 315), "R1")
        assert "run" not in [each["group"] for each in finished(desk.survey)["findings"]]


def test_shapes_part_wrongly_labelled_beats_from_the_others(analysis):
    beats = open_case(analysis).beats
    pvcs = [beat.time_s for beat in between(beats, 200, 260) if beat.label == "V"]
    with desk_of(analysis) as desk:
        desk.stay.correct(Relabel(tuple(pvcs), "N"), "R1")
        groups = finished(lambda: desk.shapes(0))["groups"]
    assert len(pvcs) > 5
    assert pvcs in [group["times_s"].tolist() for group in groups if group["label"] == "N"]
    assert sorted(time_s for group in groups for time_s in group["times_s"]) == [beat.time_s for beat in beats]


def test_a_running_recording_grows_and_goes_on_into_the_next(tmp_path):
    first = cases.Bed(tmp_path).until(100)
    with desk_of(first.folder) as desk:
        before = desk.overview()
        assert (before["end_s"], before["is_open"], before["problems"]) == (100, True, [])
        finished(desk.survey)
        first.until(320).close()
        assert desk.revision()["revision"] > before["revision"]
        assert "vt" in [alarm["kind"] for alarm in desk.overview()["alarms"]]
        assert sum(finished(desk.survey)["labels"].values()) == len(open_case(first.folder).beats)
        cases.Bed(tmp_path, UTC + 500, first.folder).until(50).close()
        cases.Bed(tmp_path, UTC + 600, bed="another").until(5).close()
        after = desk.overview()
        assert after["end_s"] == pytest.approx(550, abs=1)
        assert after["blind"] == [(320, after["end_s"] - 50, "No data")]
        assert ecg_of(desk, after["end_s"] - 10, 600) == pytest.approx(cases.ecg().samples[10000:12500], abs=0.0001)


def test_each_recording_of_a_chain_keeps_its_share_of_a_correction(tmp_path):
    first = cases.Bed(tmp_path).until(100).close()
    second = cases.Bed(tmp_path, UTC + 200, first).until(100).close()
    for named in (first, second, tmp_path):
        with desk_of(named) as desk:
            assert [part.case.folder for part in desk.stay.parts] == [first, second]
    with desk_of(second) as desk:
        offset_s = desk.overview()["opens_at_s"]
        entry = desk.stay.correct(Exclude(90, offset_s + 10), "R1")
        assert [open_case(each).corrections[0].correction.span for each in (first, second)] == [(90, 100), (0, 10)]
        assert [(each["start_s"], each["end_s"]) for each in desk.overview()["corrections"]] == [(90, offset_s + 10)]
        with pytest.raises(InputError, match="nothing was recorded"):
            desk.stay.correct(AddBeat(150, "N"), "R1")
        desk.stay.undo(entry, "R1")
        assert open_case(first).corrections == open_case(second).corrections == []
    shutil.rmtree(first)
    with desk_of(second) as desk:
        assert "a recording of this stay is left out" in desk.overview()["problems"][0]


def test_a_stay_has_the_times_that_report_and_analyze_give_it(tmp_path):
    case = open_case(folder := cases.copy_of_a_stay(tmp_path / "ward"))
    with desk_of(folder) as desk:
        overview, beats = desk.overview(), desk.page(case.start_s, case.end_s, 0, 1)["beats"]
        assert [time_s for time_s, _ in beats] == pytest.approx([beat.time_s for beat in case.beats], abs=1e-5)
        assert [(each["kind"], each["raised_s"]) for each in overview["alarms"]] == [
            (alarm.kind, alarm.raised_s) for alarm in case.alarms
        ]
        assert (overview["end_s"], overview["doses"], overview["problems"]) == (case.end_s, case.doses, [])
        for alarm in case.alarms:
            desk.stay.correct(Verdict(alarm.raised_s, alarm.kind, "true"), "R1")
        assert all(each["judged"] for each in desk.overview()["alarms"])
        assert len(open_case(folder).verdicts) == len(open_case(folder).corrections) == len(case.alarms)
        middle = desk.stay.parts[1].case.folder
    shutil.rmtree(middle)
    with desk_of(folder) as desk:
        assert len(desk.stay.parts) == 2
        assert "has been moved or deleted" in desk.overview()["problems"][0]


@pytest.mark.parametrize("later_s", [30.0, 100.3, -50.0])
def test_a_break_lasts_as_long_as_the_clock_says_and_is_never_negative(later_s, tmp_path):
    first = cases.Bed(tmp_path).until(30).close()
    cases.Bed(tmp_path, UTC + later_s, first).until(5).close()
    with desk_of(first) as desk:
        assert desk.stay.parts[1].offset_s == pytest.approx(max(30, later_s), abs=1 / cases.FS)


def test_the_rhythms_and_counts_are_the_reports_before_and_after_corrections(analysis):
    times_s = column(between(open_case(analysis).beats, 62, 200), "time_s").tolist()
    counts = []
    with desk_of(analysis) as desk:
        for change in (Relabel((times_s[0],), "N"), Relabel((*times_s[:24:2], *times_s[60:62], *times_s[90:93]), "V")):
            desk.stay.correct(change, "R1")
            case, found = open_case(analysis), finished(desk.survey)
            facts = rhythm_facts(case, (0, 400), Holter(case.timeline).counts([(0, 400)]))
            assert found["patterns"].items() < facts["patterns"].items()
            assert found["rhythms"] == [(name, *map(pytest.approx, rest)) for name, *rest in facts["times"]]
            counts.append(found["patterns"])
    assert [counts[1][name] - counts[0][name] for name in ("Couplets", "Runs of three or more")] == [1, 1]
    assert [each["rhythm"] for each in found["findings"] if each["rhythm"]] == ["bigeminy", "ventricular rhythm"]


def test_a_pause_parts_a_run_of_pvcs_as_it_does_in_the_report(analysis):
    beats = open_case(analysis).beats
    after = next(place for place, beat in enumerate(beats) if beat.rr_ms and beat.rr_ms > 3000)
    with desk_of(analysis) as desk:
        desk.stay.correct(Relabel(tuple(beat.time_s for beat in beats[after - 2 : after + 2]), "V"), "R1")
        found = finished(desk.survey)
    counts = Holter(open_case(analysis).timeline).counts([(0, 400)])
    assert (found["patterns"]["Couplets"], found["patterns"]["Runs of three or more"]) == (2, 1)
    assert (counts.couplets, counts.runs) == (2, [each["group"] for each in found["findings"]].count("run"))


def test_no_count_of_r_on_t_is_claimed_without_a_qt(tmp_path):
    (tmp_path / "rr.csv").write_text("rr_ms\n" + "800\n" * 200)
    assert main(["analyze", "--beats", str(tmp_path / "rr.csv"), "--out", str(tmp_path)]) == 0
    with desk_of(tmp_path / "rr") as desk:
        assert list(finished(desk.survey)["patterns"]) == [
            "Couplets",
            "Runs of three or more",
            "Short-long-short cycles",
        ]


def test_trends_that_have_not_yet_followed_a_correction_are_marked(dosed):
    def trends():
        return desk.trends(0, 280, 100, ["qtc_since_dose_ms"])

    with desk_of(dosed) as desk:
        assert trends()["stale"] == []
        entry = desk.stay.correct(MoveTEnd(0, 140, 60, 100, 400, 20), "R1")
        assert trends()["stale"] == [(0, 280)]
        assert np.isnan(desk.closeup(270)["window"]["qtc_since_dose_ms"])
        finished(desk.survey)
        assert trends()["stale"] == []
        expected = column(open_case(dosed).windows, "qtc_since_dose_ms")
        assert trends()["series"]["qtc_since_dose_ms"][1] == pytest.approx(expected, abs=0.001, nan_ok=True)
        desk.stay.undo(entry, "R1")
        assert trends()["stale"] == [(0, 280)]
        assert desk.overview()["most_af_burden"] == meter.MOST_AF_BURDEN


def garble(path):
    lines = path.read_bytes().splitlines(keepends=True)
    lines[30], lines[31] = lines[30][:25] + b"\xff\n", b"\0" * 50 + b"\n"
    path.write_bytes(b"".join(lines))


def spoil_a_value(path):
    path.write_bytes(path.read_bytes().replace(b'"rr_ms":', b'"rr_ms":"x","y":', 1))


@pytest.mark.parametrize(
    ("kind", "name", "harm", "complaint", "has_ecg", "has_beats"),
    [
        ("recording", "ecg.dat", os.remove, "there is no ECG: cannot read", False, True),
        ("recording", "ecg.dat", lambda path: os.truncate(path, 1001), "before the last beat", False, True),
        ("recording", "events.jsonl", os.remove, "there are no beats", True, False),
        ("recording", "events.jsonl", garble, "events.jsonl has 2 damaged", True, True),
        ("recording", "events.jsonl", spoil_a_value, "events.jsonl has 1 damaged", True, True),
        ("recording", "notes.jsonl", os.remove, "notes.jsonl", True, True),
        ("analysis", "beats.csv", garble, "beats.csv has 2 damaged", True, True),
        ("analysis", "windows.csv", os.remove, "there are no windows", True, True),
        ("analysis", "alarms.csv", os.remove, "there are no alarms", True, True),
    ],
)
def test_damage_is_named_and_the_rest_still_shows(kind, name, harm, complaint, has_ecg, has_beats, request):
    folder = request.getfixturevalue(kind)
    harm(folder / name)
    with desk_of(folder) as desk:
        strip = desk.strip(100, 110, False)
        assert any(np.isfinite(piece["traces"]).any() for piece in strip["pieces"]) == has_ecg
        assert bool(strip["beats"]) == has_beats
        assert (
            bool(desk.closeup(100)["average"])
            == bool(finished(lambda: desk.shapes(0))["groups"])
            == (has_ecg and has_beats)
        )
        desk.trends(0, 400, 100, ["hr_bpm"])
        finished(desk.survey)
        assert complaint in " ".join(desk.overview()["problems"])


def test_an_input_that_has_changed_or_gone_is_never_shown_as_the_one_analysed(tmp_path):
    folder, path = cases.analyse(tmp_path), tmp_path / "night.csv"

    def check(desk, complaint):
        strip = desk.strip(100, 110, False)
        assert strip["beats"]
        assert np.isnan(strip["pieces"][0]["traces"]).all()
        assert complaint in desk.overview()["problems"][0]

    with desk_of(folder) as desk:
        assert np.isfinite(ecg_of(desk, 100, 110)).all()
        path.write_text(path.read_text().replace("0.1", "0.2"))
        check(desk, "changed or moved since the review began")
    with desk_of(folder) as desk:
        check(desk, "has changed since it was analysed")
        cases.analyse(tmp_path)
        assert desk.overview()["problems"] == []
    path.unlink()
    with desk_of(folder) as desk:
        check(desk, "there is no file")


def test_the_first_format_and_an_analysis_of_beats_open(analysis, tmp_path, request):
    with desk_of(request.config.rootpath / "tests/recording/format-1") as desk:
        overview = desk.overview()
        assert overview["problems"] == []
        assert desk.strip(overview["start_s"], overview["start_s"] + 10, False)["beats"]
    assert main(["analyze", "--beats", str(analysis / "beats.csv"), "--out", str(tmp_path)]) == 0
    with desk_of(tmp_path / "beats") as desk:
        assert "made from a table of beats" in desk.overview()["problems"][0]
        assert desk.closeup(100)["dots"]
        assert desk.page(0, 100, 0, 30)["beats"]
        assert finished(lambda: desk.shapes(0))["groups"] == []


def test_an_ecg_of_unknown_unit_is_drawn_at_a_usual_size(recording):
    path = recording / "recording.json"
    description = json.loads(path.read_bytes())
    description["gain"], description["source"]["calibrated"] = description["gain"] / 512, False
    path.write_text(json.dumps(description))
    with desk_of(recording) as desk:
        assert not desk.overview()["calibrated"]
        assert 0.7 < np.ptp(ecg_of(desk, 100, 102)) < 2


def test_what_is_corrected_in_each_recording_of_a_stay_reaches_the_whole_stay(tmp_path):
    folder = cases.copy_of_a_stay(tmp_path / "ward")
    before = open_case(folder).beats
    with closing(Stay(folder)) as stay:
        last = stay.parts[-1]
        time_s = open_case(last.case.folder).beats[-1].time_s + last.offset_s
        assert len(stay.parts) == 3
        stay.correct(Relabel((time_s,), "Q"), "R1")
        stay.undo(stay.correct(Exclude(stay.start_s, stay.end_s), "R1"), "R1")
    assert main(["analyze", str(folder), "--out", str(tmp_path / "out")]) == 0
    assert [beat.label for beat in open_case(folder).beats] == [*(beat.label for beat in before[:-1]), "Q"]
    assert len(open_case(tmp_path / "out").corrections) == 1


def test_a_folder_with_two_patients_is_not_taken_for_one_of_them(tmp_path):
    cases.Bed(folder := cases.copy_of_a_stay(tmp_path / "ward"), bed="another", patient="P2").until(5).close()
    with pytest.raises(InputError, match="holds 2 recordings or analyses; name one"):
        Stay(folder)


@pytest.mark.parametrize(("record", "near_s"), [("mitdb/201", 587), ("vfdb/424", 1681)])
def test_doubtful_af_near_a_correction_is_stated_as_in_the_report(record, near_s, real_record, tmp_path):
    header = real_record(record)
    assert main(["analyze", str(header), "--out", str(tmp_path)]) == 0
    time_s = between(open_case(folder := tmp_path / header.stem).beats, near_s - 0.5, near_s + 5)[0].time_s
    cases.corrections(folder).add(DeleteBeats((time_s,)), "R1")
    case = open_case(folder)
    for start_s in range(near_s, near_s + 600, 40):
        with closing(Stay(folder)) as stay:
            span, (part,) = (start_s, start_s + 40), stay.parts
            assert [beat.rhythm for beat in part.beats(*span)] == [beat.rhythm for beat in between(case.beats, *span)]
            expected = column(between(case.windows, *span), "af_burden")
            assert column(part.windows(*span), "af_burden") == pytest.approx(expected, abs=0.01, nan_ok=True)
