"""The recorder and the readers, without an engine."""

import errno
import json
import os
import shutil
import stat

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from qtvlive.config import Config
from qtvlive.errors import InputError
from qtvlive.events import Beat, Window
from qtvlive.outputs import recorder
from qtvlive.outputs.base import Admission, Lost, Noted, Reported
from qtvlive.outputs.recorder import Recorder
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.resolve import open_source
from qtvlive.store import writer
from qtvlive.store.corrected import EVER
from qtvlive.store.frames import events_of
from qtvlive.store.grid import Grid
from qtvlive.store.opening import open_case
from qtvlive.store.recording import Recording
from qtvlive.stream import Action, Block, Gap, Notice
from tests.outputs.driving import AWKWARD_NAMES, UTC, Driver, alarm, beat, source_info

WINDOW = Window(1.0, qtvi=-1 / 3, why_no_indices="few_beats", why_no_qtc="no_qt")
EVENTS = [beat(0.123456789), WINDOW, alarm("vf", detail='a "b"\n')]


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=(count, 2))


def start(parent, info=None, **admission):
    info = info or source_info()
    return Driver(Recorder(parent, info), info, **admission)


def only_recording(parent):
    (folder,) = parent.iterdir()
    return Recording(folder)


def all_samples(recording):
    return recording.samples(recording.info.start_sample, recording.end_sample)


def events_in(folder):
    """As a case reads them, a kind at a time."""
    reported = open_case(folder).reported
    tables = events_of(Beat, reported.beats(EVER)), events_of(Window, reported.windows(EVER))
    return [event for own in (*tables, *reported.alarms.values()) for event in own]


def story(items):
    """What an engine is given, sample by sample, whatever the cuts between blocks."""
    told = []
    for item in items:
        if isinstance(item, Block):
            flags = np.zeros(item.samples.shape, bool) if item.lead_off is None else item.lead_off
            told += [(row.tobytes(), off.tobytes()) for row, off in zip(item.samples, flags, strict=True)]
        elif not isinstance(item, Notice):
            told.append(item)
    return told


@pytest.fixture
def eventful(tmp_path):
    """A closed recording with one of everything, and the items that the engine was given."""
    config = Config().changed({"limits": {"tachy_bpm": 130}, "qt": {"lead": 2}})
    driver = start(tmp_path / "all", source_info(start_sample=1000), config=config)
    flags, holed = np.zeros((100, 2), bool), noise(100, 1)
    flags[10:20, 0] = flags[90:, 1] = True
    holed[5], holed[6, 0] = np.nan, np.inf
    items = [noise(250), Block(holed, flags), Gap(75), Action("set_limits", {"vt_bpm": 120.0}), noise(50, 2)]
    items = [driver.give(item) for item in [*items, Action("reset_baseline"), noise(25, 3)]]
    for event in EVENTS:
        driver.send(Reported, event)
    driver.output.handle(Noted(driver.stamp._replace(sample=1200), "mark", "Mark: turned"))
    driver.announce(EVENTS[2], acknowledged=True)
    driver.tick(baseline={"qtvi": -1.0})
    shutil.copy(only_recording(tmp_path / "all").folder / "ecg.hea", tmp_path / "running.hea")
    driver.output.close()
    return only_recording(tmp_path / "all"), items


def test_a_replay_gives_the_engine_exactly_what_it_had(eventful):
    recording, items = eventful
    source = open_source(str(recording.folder.parent))  # which holds no other
    assert story(source.items()) == story(items)
    assert (source.info.kind, source.info.start_sample, source.info.notes) == ("replay", 1000, ())
    assert Config.from_dict(source.info.settings).limits.tachy_bpm == 130


def test_events_key_presses_and_the_baseline_are_kept(eventful):
    recording, _ = eventful
    assert events_in(recording.folder) == EVENTS
    assert [(note.sample, note.fields["text"]) for note in recording.notes_of("log")] == [(1200, "Mark: turned")]
    assert recording.notes_of("alarm")[0].fields["acknowledged"]
    assert recording.baseline_state() == {"qtvi": -1.0}


def test_wfdb_and_our_wfdb_reader_get_the_same_samples(eventful):
    recording, _ = eventful
    record = wfdb.rdrecord(str(recording.folder / "ecg"))
    assert (record.fs, record.sig_name, record.units) == (250, ["II", "V5"], ["mV", "mV"])
    np.testing.assert_array_equal(record.p_signal, all_samples(recording))
    with open_source(str(recording.folder / "ecg.hea")) as source:
        np.testing.assert_array_equal(np.concatenate([block.samples for block in source.items()]), record.p_signal)


def test_the_header_of_a_closed_recording_gives_its_length_and_checksums(eventful):
    recording, _ = eventful
    record = wfdb.rdrecord(str(recording.folder / "ecg"), physical=False)
    assert wfdb.rdheader(str(recording.folder / "ecg")).sig_len == len(all_samples(recording))
    stated, summed = np.array([record.checksum, record.calc_checksum()]) % 2**16  # wfdb 4 gives no sign, and 7 does
    assert stated.tolist() == summed.tolist() != [0, 0]


def test_a_part_of_a_recording_keeps_earlier_limits_and_the_qt_lead(eventful):
    recording, _ = eventful
    source = open_source(str(recording.folder), SourceOptions(leads=("V5",), start_s=5.8, duration_s=0.08))
    limits, block = source.items()
    assert (limits, source.info.settings["qt"]["lead"]) == (Action("set_limits", {"vt_bpm": 120.0}), 1)
    np.testing.assert_array_equal(block.samples, recording.samples(1450, 1470)[:, 1:])


def test_it_opens_wherever_a_crash_tore_its_files(eventful, tmp_path):
    recording, items = eventful
    random = np.random.default_rng(7)
    for trial in range(16):
        torn = shutil.copytree(recording.folder, tmp_path / str(trial))
        shutil.copy(tmp_path / "running.hea", torn / "ecg.hea")  # only closing replaces it, after all is synced
        frames = int(random.integers(1, 500))
        os.truncate(torn / "ecg.dat", 8 * frames + trial % 8)
        os.truncate(torn / "events.jsonl", random.integers((torn / "events.jsonl").stat().st_size))
        with (torn / "notes.jsonl").open("ab") as file:
            file.write(b'{"sample":15' + b"\0" * trial)
        left = Recording(torn)
        np.testing.assert_array_equal(all_samples(left), all_samples(recording)[:frames])
        np.testing.assert_array_equal(wfdb.rdrecord(str(torn / "ecg")).p_signal, all_samples(left))
        events, told = events_in(torn), story(open_source(str(torn)).items())
        assert events == EVENTS[: len(events)]
        assert told[:-1] == story(items)[: len(told) - 1]
        assert open_case(torn).notes == ["the recording was not closed: it was cut short, or is still being written"]


def test_each_tick_leaves_everything_synced_with_notes_before_samples_before_events(tmp_path, monkeypatch):
    driver, synced = start(tmp_path), []
    driver.tick()
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor)))
    driver.give(noise(125))
    driver.send(Reported, EVENTS[0])
    driver.tick()
    files = [(only_recording(tmp_path).folder / name).stat() for name in ("notes.jsonl", "ecg.dat", "events.jsonl")]
    assert [(each.st_ino, each.st_size) for each in synced] == [(each.st_ino, each.st_size) for each in files]
    assert files[1].st_size == 125 * 8
    driver.output.close()


def test_the_clock_is_noted_each_minute_and_after_a_gap(tmp_path):
    driver = start(tmp_path)
    for second in range(1, 131):
        late_s = 0.5 if second in (1, 120) else 0
        driver.elapsed_s += 0.001 + late_s  # the amplifier runs 0.1% slow
        driver.give(np.ones((250, 2)))
        driver.elapsed_s -= late_s
    driver.give(Gap(250))
    driver.give(np.ones((250, 2)))
    driver.output.close()
    recording = only_recording(tmp_path)
    assert [note.sample // 250 for note in recording.notes_of("clock")] == [1, 3, 60, 120, 132]
    assert [recording.clock.utc_at(time_s) - UTC for time_s in (5, 121)] == pytest.approx([5.005, 121.121], abs=0.02)


def test_a_new_patient_gets_a_new_private_recording_and_none_is_overwritten(tmp_path):
    driver = start(tmp_path / "new")
    for count, patient in ((10, "P2"), (20, "P2"), (30, None)):
        driver.give(noise(count))
        driver.output.close()
        driver.output.open(Admission(driver.info, Config(), "bed1", patient, driver.stamp), driver.notices.append)
    driver.output.close()
    found = [Recording(folder) for folder in sorted((tmp_path / "new").iterdir())]
    assert [(each.patient, each.end_sample) for each in found] == [("P1", 10), ("P2", 20), ("P2", 30), (None, 0)]
    with pytest.raises(InputError, match="holds 4 stays or recordings; name one of them"):
        open_source(str(tmp_path / "new"))
    assert [each.continues for each in found] == [None, None, found[1].folder, None]
    if os.name == "posix":
        assert {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.rglob("*")} == {0o700, 0o600}


@pytest.mark.parametrize("name", [*AWKWARD_NAMES, "..", "x" * 999])
def test_names_stay_text(tmp_path, name):
    driver = start(tmp_path / "a" / "b", source_info(lead_names=(name, ""), kind="simulated"), bed=name, patient=name)
    driver.give(noise(10))
    driver.output.close()
    recording = only_recording(tmp_path / "a" / "b")
    assert [path.parent for path in tmp_path.rglob("ecg.dat")] == [recording.folder]
    assert (recording.bed, recording.patient, recording.info.lead_names) == (name, name, (name, ""))
    record = wfdb.rdrecord(str(recording.folder / "ecg"))
    assert record.p_signal.shape == (10, 2)
    assert [line.strip() for line in record.comments[3:]] == ["TEST DATA: simulated, not a live patient"]


@pytest.fixture
def disk(monkeypatch):
    """Fails as a dying disk does: the write is taken, and the sync says that it is lost."""
    state, sync = {"failing": False}, os.fsync

    def fsync(descriptor):
        if state["failing"]:
            raise OSError(errno.EIO, "Input/output error")
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(recorder, "RETRY_S", 0)
    return state


@pytest.mark.parametrize("from_the_start", [False, True])
def test_a_failing_disk_raises_storage_and_nothing_is_lost_if_it_comes_back(tmp_path, disk, from_the_start):
    disk["failing"] = from_the_start
    driver, items = start(tmp_path), []
    for seed, failing in enumerate([from_the_start, True, True, False]):
        disk["failing"] = failing
        items.append(driver.give(noise(100, seed)))
        driver.tick()
        assert ("Input/output error; samples wait in memory" in driver.trouble("storage")) == failing
    driver.output.close()
    assert story(open_source(str(only_recording(tmp_path).folder)).items()) == story(items)


def test_what_cannot_be_kept_is_a_stated_gap_and_the_timeline_holds(tmp_path, disk, monkeypatch):
    monkeypatch.setattr(writer, "MEMORY_BYTES", 4000)
    driver = start(tmp_path)
    disk["failing"] = True
    for seed in range(6):
        driver.give(noise(250, seed))
        driver.tick()
    driver.send(Reported, EVENTS[2])
    assert "samples are being lost" in driver.trouble("storage")
    assert "samples are being lost" in driver.remarks()
    disk["failing"] = False
    driver.tick()
    driver.send(Lost, 1, 250)
    last = driver.give(noise(250))
    driver.output.close()
    recording = only_recording(tmp_path)
    np.testing.assert_array_equal(recording.samples(1750, 2000), last.samples)
    assert np.isnan(recording.samples(500, 1750)).all()
    assert events_in(recording.folder) == [EVENTS[2]]
    lost = "5.0 s was monitored, but could not be stored: 2027-01-15 08:00:02 UTC to 2027-01-15 08:00:07 UTC"
    assert open_case(recording.folder).notes == [lost]


@pytest.mark.skipif(os.name != "posix", reason="an open file cannot be deleted")
def test_a_recording_that_is_deleted_does_not_go_on_into_nothing(tmp_path):
    driver = start(tmp_path)
    shutil.rmtree(only_recording(tmp_path).folder)
    driver.give(noise(10))
    with pytest.raises(OSError, match="has been deleted"):
        driver.tick()
    driver.output.close()
    assert not driver.trouble("storage")  # the bed raises it for the error, and once is enough


def test_samples_beyond_the_grid_raise_storage(tmp_path):
    driver = start(tmp_path)
    driver.give(noise(10))
    driver.give(noise(10) * 1e6)
    driver.tick()
    assert "clipped" in driver.trouble("storage")
    driver.output.close()


@given(st.floats(1e-4, 2**24), st.booleans())
def test_the_grid_is_far_finer_than_any_signal_from_volts_to_counts(size, calibrated):
    grid, samples = Grid(source_info(calibrated=calibrated)), noise(50) * size
    rounded = grid.round(samples)
    assert np.abs(rounded - samples).max() <= max(size * 1e-4, 2**-21)
    np.testing.assert_array_equal(grid.steps(rounded) / grid.gain, rounded)


def test_a_sample_at_a_rail_stays_there():
    rails = np.array([[-0.1, -1 / 3], [0.1, 1 / 3]])
    low, high = Grid(source_info(rails_mv=tuple(map(tuple, rails.T)))).round(rails)
    assert (low <= rails[0]).all()
    assert (high >= rails[1]).all()


def test_damaged_lines_are_counted_and_what_a_later_release_adds_is_passed_over(eventful):
    recording, items = eventful
    notes = [
        {"sample": 1100, "note": "gap"},
        {"sample": 1100, "note": "lead_off", "leads": [True]},
        {"sample": 1100, "note": "clock", "utc": "noon"},
        [],
        {"sample": 1100, "note": "weather"},
        {"sample": 1100, "note": "action", "name": "finish", "arguments": {}},
    ]
    with (recording.folder / "notes.jsonl").open("a") as file:
        file.writelines(json.dumps(note) + "\n" for note in notes)
    with (recording.folder / "events.jsonl").open("a") as file:
        file.write('{"event":"breath"}\n{"event":"beat"}\n\0\0\n')
    description = json.loads((recording.folder / "recording.json").read_text())
    description["settings"]["limits"]["new"] = description["new"] = 1
    (recording.folder / "recording.json").write_text(json.dumps(description))
    source = open_source(str(recording.folder))
    assert story(source.items()) == story(items)
    assert source.info.notes == ("notes.jsonl has 4 damaged line(s)",)
    assert events_in(recording.folder) == EVENTS
    assert "events.jsonl has 2 damaged line(s)" in open_case(recording.folder).problems


@pytest.mark.parametrize(
    ("name", "content", "problem"),
    [
        ("recording.json", '{"format": 1', "recording.json is damaged, so its source and settings are assumed"),
        ("recording.json", "[]", "recording.json is damaged"),
        ("notes.jsonl", None, "notes.jsonl cannot be read"),
    ],
)
def test_a_damaged_file_is_named_and_the_rest_is_read(eventful, name, content, problem):
    recording, _ = eventful
    path, samples = recording.folder / name, all_samples(recording)
    path.write_text(content) if content else path.unlink()
    case = open_case(path.parent)
    assert (case.bed, case.patient, case.span, events_in(path.parent)) == ("bed1", "P1", (4, 6), EVENTS)
    np.testing.assert_array_equal(case.segments[0].samples(1000, 1500), samples)
    assert (problem in case.problems[0], problem in open_source(str(path.parent)).info.notes[0]) == (True, True)


def test_without_its_signal_a_recording_says_so_and_keeps_its_events(tmp_path):
    driver = start(tmp_path)
    driver.give(noise(2500))
    for event in EVENTS:
        driver.send(Reported, event)
    driver.output.close()
    ((folder := only_recording(tmp_path).folder) / "ecg.dat").unlink()
    case = open_case(folder)
    assert (case.why_no_ecg(), events_in(case.folder)) == ("ecg.dat is missing or empty", EVENTS)
    assert "ecg.dat is missing or cut short" in case.problems
    assert "ecg.dat is missing or cut short" in open_source(str(case.folder)).info.notes


@pytest.mark.parametrize(
    ("content", "message"),
    [('{"format": 2}', "of format 2; upgrade qtvlive"), ("[]", "has lost both its recording.json and its ecg.hea")],
)
def test_an_unusable_recording_says_why(eventful, content, message):
    folder = eventful[0].folder
    (folder / "recording.json").write_text(content)
    (folder / "ecg.hea").unlink()
    with pytest.raises(InputError, match=message):
        open_source(str(folder))
