"""A stay's folder as one recording. Never edit stay-1/, or make it again; a new format gets a new folder."""

import errno
import json
import os
import shutil
import time
from datetime import UTC as UTC_ZONE
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
import wfdb

from qtvlive.cli import main
from qtvlive.cli.simulate import _with_short_gaps
from qtvlive.clock import Clock, clock_span
from qtvlive.config import Config
from qtvlive.errors import InputError
from qtvlive.events import Beat, Window
from qtvlive.outputs.base import Admission
from qtvlive.outputs.recorder import Recorder
from qtvlive.review.answers import Answers
from qtvlive.settings import BedSettings
from qtvlive.sources.feed import feed, new_monitor
from qtvlive.sources.resolve import open_source
from qtvlive.store.correcting import usual_t_end_ms
from qtvlive.store.corrections import MoveTEnd
from qtvlive.store.frames import events_of
from qtvlive.store.journal import Journal
from qtvlive.store.opening import open_case
from qtvlive.store.recording import Recording
from qtvlive.store.stay import StoredStay
from qtvlive.stream import Block, Gap
from qtvlive.ward import commands, retention
from qtvlive.ward.admissions import Bed
from qtvlive.ward.handlers import obey
from qtvlive.ward.intake import Arrival
from qtvlive.ward.resume.choosing import resume
from qtvlive.ward.resume.reading import from_stay
from tests.outputs.driving import UTC, Driver
from tests.ward.rig import FS, ecg, info_of
from tests.watching import Run as Events

FIXTURE = Path(__file__).with_name("stay-1")
HOUR_S = 3600
SUMMER_TIME = datetime(2027, 3, 28, 1, tzinfo=UTC_ZONE).timestamp()  # 02:00 becomes 03:00 in Berlin


class Run:
    """One run of a live bed, on a clock that the test moves."""

    def __init__(self, parent, utc, stay=None, **source):
        self.now, self._recorder = utc, None
        earlier = stay and from_stay(StoredStay(stay))
        if earlier:
            earlier.journal = Journal.reopened(StoredStay(stay))
        clocks = dict.fromkeys(("clock", "utc"), lambda: self.now)
        kept = {"folder": parent, "earlier": earlier, "latch": True}
        self.watch = Bed("bed1", "P1", info_of(**source), Config(), self._send, screen=False, **kept, **clocks)
        self.watch.begin()
        self._confirm()

    def _confirm(self):
        if self.watch.view.confirm_patient:
            obey(self.watch, commands.Confirm(), "nurse")

    def _send(self, message):
        if not isinstance(message, Admission):
            return self._recorder.handle(message)
        if self._recorder:
            self._recorder.close()
        self._recorder = Recorder(Path(), message.info)
        return self._recorder.open(message, lambda notice: None)

    def play(self, samples):
        for block in np.split(samples, len(samples) // FS):
            self.now += 1
            self.watch.receive(Arrival(self._recorder.adjust(Block(block)), self.now))
        self._confirm()

    def sleep(self, seconds):
        self.now += seconds
        self.watch.receive(Arrival(Gap(seconds * FS), self.now))

    def end(self):
        self.watch.finish()
        self._recorder.close()
        self.watch.register.save()
        self.watch.register.close()
        return self.watch.register.newest.folder


@pytest.fixture
def in_berlin(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


def replayed(folder):
    with open_source(str(folder)) as source:
        monitor = new_monitor(source.info, Config.from_dict(source.info.settings))
        return [event for item in source.items() for event in feed(monitor, item)] + monitor.finish(), monitor


@pytest.mark.parametrize("kind", ["live", "replay"])
def test_a_suspend_of_three_days_costs_one_gap_and_replays_to_the_same_events(tmp_path, kind):
    run = Run(tmp_path, UTC, kind=kind)
    run.play(ecg(30))
    obey(run.watch, commands.SetLimits({"vt_bpm": 120}), "nurse")
    obey(run.watch, commands.SetBaselineQtc(400), "nurse")
    run.sleep(72 * HOUR_S)
    run.play(ecg(30))
    stay = run.end()
    assert sum(path.stat().st_size for path in tmp_path.rglob("*")) < 300_000
    whole, (first, second) = open_case(stay), StoredStay(stay).recordings()
    assert whole.absences == [(30, 30 + 72 * HOUR_S, "not_monitored")]
    stored = [*events_of(Beat, whole.beats()), *whole.window_events()]
    assert len(stored) < 200
    # A live bed starts a new engine there, as the patient is in doubt, and a replay of the whole stay does not.
    before, after = ([each for each in stored if (each.time_s > 72 * HOUR_S) == is_late] for is_late in (False, True))
    again = Events(replayed(stay)[0], whole.end_s)
    assert [each for each in (*again.beats, *again.windows) if each.time_s <= 72 * HOUR_S] == before
    again = again if kind == "replay" else Events(replayed(second)[0], whole.end_s)
    assert [each for each in (*again.beats, *again.windows) if each in after] == after
    assert (last := Recording(second)).clock.utc_at(last.end_s) == pytest.approx(run.now)
    assert kind == "replay" or whole.clock.utc_at(whole.end_s) == pytest.approx(run.now)
    alone = replayed(second)[1]
    assert (Recording(second).continues, alone.config.limits.vt_bpm) == (first, 120)
    assert alone.status().baseline.qtc_ms == 400


def test_a_stay_is_one_input_across_restarts_and_summer_time(tmp_path, in_berlin, capfd):
    run = Run(tmp_path, SUMMER_TIME - HOUR_S)
    run.play(ecg(40))
    stay = run.end()
    run = Run(tmp_path, SUMMER_TIME + HOUR_S, stay)
    run.play(ecg(40))
    run.end()
    beats = open_case(stay).beats()["time_s"].tolist()
    assert beats == sorted(beats)
    assert beats[-1] == pytest.approx(2 * HOUR_S + 40, abs=2)
    assert main(["report", str(tmp_path)]) == 0
    page = (stay / "report.html").read_text(encoding="utf-8")
    assert ("2027-03-28 01:00:00 CET" in page, "2027-03-28 04:00:40 CEST" in page) == (True, True)
    assert main(["report", str(stay), "--from", "03:30", "--to", "06:00"]) == 0
    assert "<td>2027-03-28 03:30:00 CEST to " in (stay / "report.html").read_text(encoding="utf-8")
    assert main(["analyze", str(stay), "--from", "22:00", "--to", "01:00:20", "--out", str(tmp_path / "out")]) == 0
    assert json.loads(next((tmp_path / "out").glob("*/summary.json")).read_bytes())["end_s"] == 20
    assert main(["monitor", str(stay), "--from", "04:00:10", "--speed", "max"]) == 0
    assert "2:00:40" in capfd.readouterr().out


def three_runs(parent):
    """Of a patient whom the configuration does not name."""
    stay = None
    for number in range(3):
        run = Run(parent, UTC + 100 * number, stay)
        if not number:
            obey(run.watch, commands.Admit("P2"), "nurse")
        run.play(ecg(12))
        stay = run.end()
    return stay, StoredStay(stay).recordings()


def test_the_record_folder_holds_recordings_and_nothing_else_as_scripts_expect(tmp_path):
    stay, recordings = three_runs(parent := tmp_path / "kept")
    before, *others = sorted(parent.iterdir())
    assert others == recordings
    assert [path.parent for path in sorted(parent.glob("*/events.jsonl"))] == [before, *recordings]
    assert [wfdb.rdrecord(str(folder / "ecg")).sig_len for folder in others] == [12 * FS] * 3
    assert main(["analyze", *map(str, others), str(stay), "--jobs", "1", "--out", str(tmp_path / "out")]) == 0
    ends = {path.parent.name: json.loads(path.read_bytes())["end_s"] for path in tmp_path.glob("out/*/summary.json")}
    assert ends == {folder.name: 12 for folder in others} | {f"{others[0].name}_stay": 212}
    assert main(["report", str(others[0])]) == 0
    assert [path.parent for path in parent.rglob("report.html")] == [others[0]]
    for folder in others:
        assert resume(folder, BedSettings("bed1", "rig", "P2"), False, None).earlier.last_recording == others[-1]


def test_a_folder_with_one_recording_is_reported_into_that_recording(tmp_path):
    run = Run(tmp_path, UTC)
    run.play(ecg(12))
    run.end()
    assert main(["report", str(tmp_path)]) == 0
    assert len(list(tmp_path.glob("*/report.html"))) == 1


def test_a_stay_says_that_a_recording_is_gone_and_takes_no_other_patients_in_its_place(tmp_path):
    stay, (first, second, third) = three_runs(tmp_path)
    shutil.rmtree(second)
    assert f"the recording {second.name} has been moved or deleted" in open_case(stay).problems[0]
    min(tmp_path.iterdir()).rename(second)
    assert StoredStay(stay).recordings() == [first, third]


def test_a_bed_whose_journal_was_cleared_out_does_not_go_back_to_an_earlier_patient(tmp_path):
    shutil.rmtree(three_runs(tmp_path)[1][0])
    resumed = resume(tmp_path, BedSettings("bed1", "rig", "P1"), False, None)
    assert (resumed.earlier.patient, "is missing or damaged" in resumed.earlier.distrust.why) == (None, True)


def test_a_running_stay_moves_on_when_its_first_recording_is_cleared_out(tmp_path):
    stay, (first, *others) = three_runs(tmp_path)
    run = Run(tmp_path, UTC + 1000, stay)
    shutil.rmtree(first)
    obey(run.watch, commands.SetLimits({"vt_bpm": 120}), "nurse")
    stored = StoredStay(run.end())
    assert (stored.folder.parent, stored.recordings()[:2]) == (others[0], others)
    assert open_case(stored.folder).damage == [f"the recording {first.name} has been moved or deleted, and is left out"]
    earlier = resume(tmp_path, BedSettings("bed1", "rig", "P1"), False, None).earlier
    assert (earlier.patient, earlier.choices.changed) == ("P2", {"vt_bpm": 120})


def test_a_full_disk_does_not_litter_the_record_folder(tmp_path, monkeypatch):
    journal = Journal(tmp_path, "bed1", UTC)
    journal.begin("P1", "")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", Mock(side_effect=OSError(errno.ENOSPC, "full")))
        for _ in range(3):
            with pytest.raises(OSError, match="full"):
                journal.new_recording(UTC)
    assert [journal.new_recording(UTC)] == list(tmp_path.iterdir())
    journal.close()


def test_a_stay_whose_amplifier_changed_names_its_recordings(tmp_path):
    stay = Run(tmp_path, UTC).end()
    Run(tmp_path, UTC + 10, stay, fs=500.0).end()
    with pytest.raises(InputError, match="name one of its recordings"):
        open_source(str(stay))
    assert main(["analyze", str(tmp_path), "--out", str(tmp_path / "out")]) == 0
    assert [json.loads(path.read_bytes())["fs"] for path in sorted(tmp_path.glob("out/*/summary.json"))] == [250, 500]


@pytest.mark.parametrize(
    ("since", "until", "hours"),
    [
        ("22:00", "06:00", (34, 42)),
        ("2027-01-15 22:00", "06:00", (10, 18)),
        ("22:00", "2027-01-16 06:00", (10, 18)),
        ("09:00", None, (45, 48)),
        ("13:00", None, (25, 48)),
        (None, "2027-01-15 13:00", (0, 1)),
    ],
)
def test_a_span_without_a_date_is_the_last_such(since, until, hours):
    clock = Clock.starting(datetime(2027, 1, 15, 12))
    assert clock_span(since, until, clock, 0, 48 * HOUR_S) == (hours[0] * HOUR_S, hours[1] * HOUR_S)


@pytest.mark.parametrize(("since", "start_s"), [("13:00", HOUR_S - 30), ("02:00", 14 * HOUR_S - 30), ("12:00", 0)])
def test_in_an_input_of_unknown_length_a_start_without_a_date_is_the_first_such(since, start_s):
    clock = Clock.starting(datetime(2027, 1, 15, 12, 0, 30))
    assert clock_span(since, None, clock, 0, None) == (start_s, None)


def test_the_night_on_which_summer_time_begins_has_seven_hours(in_berlin):
    clock = Clock.starting(datetime.fromtimestamp(SUMMER_TIME - 12 * HOUR_S, UTC_ZONE))
    start_s, end_s = clock_span("22:00", "06:00", clock, 0, 24 * HOUR_S)
    assert end_s - start_s == 7 * HOUR_S


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--from", "25:00"], "not a time of day"),
        (["--from", "1:00", "--start", "5"], "give one pair"),
        (["--from", "2001-01-01 01:00", "--to", "02:00"], "nothing lies between"),
    ],
)
def test_a_wrong_span_gets_one_line(options, words, tmp_path, capfd):
    assert main(["report", str(FIXTURE), "--out", str(tmp_path / "page.html"), *options]) == 2
    assert words in capfd.readouterr().err


def test_a_recording_of_a_file_keeps_the_files_start(tmp_path):
    info = info_of("replay", start_time=datetime(1999, 12, 31, 23, 30))
    driver = Driver(Recorder(tmp_path, info), info)
    driver.give(ecg(2))
    driver.output.close()
    with open_source(str(tmp_path)) as source:
        assert source.info.start_time == info.start_time


def test_a_line_torn_by_a_crash_spoils_none_after_it(tmp_path):
    stay = Run(tmp_path, UTC).end()
    with (stay / "stay.jsonl").open("ab") as file:
        file.write(b'{"entry":"disch')
    run = Run(tmp_path, UTC + 10, stay)
    obey(run.watch, commands.Mark("after"), "nurse")
    stored = StoredStay(run.end())
    assert (stored.damaged_lines, stored.is_open, stored.newest["command"]["command"]["text"]) == (0, True, "after")


def test_retention_deletes_only_what_was_discharged_long_ago_and_is_no_beds_newest(tmp_path):
    def stay(bed, days_ago, discharged):
        journal = Journal(tmp_path, bed, utc := time.time() - days_ago * retention.DAY_S)
        journal.begin("P", "")
        journal.add("discharged" if discharged else "configured", utc, patient=None)
        for _ in range(2):
            Driver(Recorder(tmp_path, info_of()), info_of(), bed, utc=utc, journal=journal).output.close()
        journal.close()
        os.utime(journal.folder / "stay.jsonl", (utc, utc))
        return StoredStay(journal.folder).recordings()

    stay("a", 90, True)
    kept = [*stay("a", 80, False), *stay("a", 5, True), *stay("a", 1, False), *stay("b", 90, True), tmp_path / "mine"]
    kept[-1].mkdir()
    assert len(list(retention.delete_old_stays(tmp_path, time.time() - 30 * retention.DAY_S))) == 1
    assert sorted(tmp_path.iterdir()) == kept


@pytest.mark.parametrize(("free_gb", "beds", "warns"), [(5, 1, False), (0.5, 1, True), (5, 64, True)])
def test_it_warns_while_the_disk_still_has_room(tmp_path, monkeypatch, free_gb, beds, warns):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free_gb * 1e9))
    assert bool(retention.disk_warning(tmp_path / "not" / "yet", [info_of()] * beds, 1.0)) == warns


def test_the_simulator_does_not_sit_out_a_long_gap():
    items = [Gap(10 * FS), Block(ecg(1)), Gap(50 * FS), Gap(72 * HOUR_S * FS), Block(ecg(1))]
    assert [item.samples / FS for item in _with_short_gaps(iter(items), FS) if isinstance(item, Gap)] == [10, 50, 10]


def test_every_release_opens_resumes_and_reports_the_first_stay_format(tmp_path, capfd):
    copy = shutil.copytree(FIXTURE, tmp_path / "copy")
    (folder,) = copy.glob("*/stay")
    stay, whole = StoredStay(folder), open_case(folder)
    earlier = from_stay(stay)
    assert (stay.bed, stay.patient, stay.is_open, len(stay.recordings())) == ("bed1", "P1", True, 3)
    assert (earlier.choices.changed, earlier.choices.qt_lead) == ({"tachy_bpm": 130}, (1, "II"))
    assert (earlier.baselines["state"]["qtc_ms"], [each.alarm.kind for each in earlier.unseen.values()]) == (
        410,
        ["vt", "vf", "tachy"],
    )
    assert whole.end_s == 7230
    assert (whole.problems, whole.beats().empty, whole.windows().empty) == ([], False, False)
    assert [each.phase for each in whole.alarms if each.kind == "vf"] == ["cleared"]
    assert main(["report", str(copy)]) == main(["analyze", str(copy), "--out", str(tmp_path / "out")]) == 0
    assert main(["monitor", "demo", "--speed", "max", "--duration", "1", "--resume", str(folder)]) == 0
    assert "Not acknowledged before the restart: Ventricular fibrillation" in capfd.readouterr().out


def test_a_folder_of_stays_is_analysed_stay_by_stay_and_one_without_samples_is_no_failure(tmp_path, capfd):
    _, (first, *_) = three_runs(parent := tmp_path / "kept")
    journal = Journal(parent, "bed2", UTC)
    journal.begin("P3", "nurse")
    journal.flush()
    journal.close()
    assert main(["analyze", str(parent), "--jobs", "1", "--out", str(tmp_path / "stays")]) == 0
    ends = {path.parent.name: json.loads(path.read_bytes())["end_s"] for path in tmp_path.glob("stays/*/summary.json")}
    assert (len(ends), ends[f"{first.name}_stay"]) == (2, 212)
    assert "1 stay(s) in which nothing was recorded" in capfd.readouterr().err
    assert main(["analyze", *map(str, parent.iterdir()), "--out", str(tmp_path / "each")]) == 0
    assert len(list(tmp_path.glob("each/*/summary.json"))) == 4
    assert "nothing was recorded in this stay" in capfd.readouterr().err
    assert main(["analyze", str(journal.folder.parent), "--out", str(tmp_path / "each")]) == 0


@pytest.mark.parametrize("moved", [0, 1])
def test_review_follows_the_change_since_a_dose_across_a_restart_as_the_report_does(tmp_path, moved):
    run = Run(tmp_path, UTC)
    run.play(ecg(150))
    obey(run.watch, commands.Dose("sotalol"), "nurse")
    run = Run(tmp_path, UTC + 200, run.end())
    run.play(ecg(100))
    before = open_case(stay := run.end())
    start_s, end_s = [(0, 150), (200, 300)][moved]
    later_ms = usual_t_end_ms(before.beats((start_s, end_s))) + 30
    measured = before.windows()["qtc_since_dose_ms"].iloc[-1]
    answers = Answers(before, "R1")
    answers.correct(MoveTEnd(start_s, end_s, start_s, end_s, later_ms, 30))
    while answers.survey(has_lists=True)["progress"] < 1:
        pass
    shown = answers.closeup(300)["window"]["qtc_since_dose_ms"]
    _, means, _ = answers.trends(0, 300, 1000, ["qtc_since_dose_ms"])["series"]["qtc_since_dose_ms"]
    reported = open_case(stay).windows()["qtc_since_dose_ms"].iloc[-1]
    assert reported - measured == pytest.approx(30 if moved else -30, abs=4)
    assert [shown, means[-1]] == pytest.approx([reported] * 2, abs=0.01)


def test_review_lists_what_was_done_while_no_recording_ran_as_the_report_does(tmp_path):
    run = Run(tmp_path, UTC)
    run.play(ecg(12))
    obey(run.watch, commands.Mark("recorded"), "nurse")
    journal = Journal.reopened(StoredStay(stay := run.end()))
    journal.add("note", UTC + 50, what="mark", text="Mark: unplugged", who="nurse")
    journal.flush()
    journal.close()
    run = Run(tmp_path, UTC + 100, stay)
    run.play(ecg(12))
    run.end()
    marks = [(pytest.approx(at_s, abs=0.01), text) for at_s, text, _ in open_case(stay).log if "Mark" in text]
    assert marks == [(12, "Mark: recorded"), (50, "Mark: unplugged")]
    for named in (stay, stay.parent):
        log = Answers(open_case(named, whole=True), "R1").overview()["log"]
        assert [line for line in log if "Mark" in line[1]] == marks


@pytest.mark.parametrize("edited", [[1], [1, 2]])
def test_exactly_the_recordings_whose_qt_settings_differ_from_the_first_are_named(tmp_path, edited):
    folders = sorted(shutil.copytree(FIXTURE, tmp_path / "stays").iterdir())
    for place in edited:
        description = json.loads((path := folders[place] / "recording.json").read_text())
        description["settings"]["qt"]["correction"] = "bazett"
        path.write_text(json.dumps(description))
    named = [line.split()[0] for line in open_case(folders[0] / "stay").notes if "other settings" in line]
    assert named == [folders[place].name for place in edited]


def test_entries_into_the_pre_vt_zone_are_in_the_event_list_after_a_restart(tmp_path):
    first = Run(tmp_path, UTC)
    for in_zone in (False, True, True, False, True):
        first.play(ecg(1))
        window = Window(first.watch.view.time_s, qtrr_nn=20, qtrr_pn=18, in_zone=in_zone, zone_note="noise")
        first.watch._take([window])
        first.play(ecg(1))
        first.watch.note("mark", "a mark")
    before = [each for each in first.watch.view.history.entries() if each.what in ("zone", "mark")]
    second = Run(tmp_path, UTC + 60, first.end())
    second.watch.view.history.recall().result()
    after = [each for each in second.watch.view.history.entries() if each.what in ("zone", "mark")]
    second.end()
    assert [each.what for each in before].count("zone") == 2
    assert [(each.title, each.detail) for each in after] == [(each.title, each.detail) for each in before]
    assert [each.utc - UTC for each in after] == pytest.approx([each.utc - UTC for each in before], abs=0.1)
