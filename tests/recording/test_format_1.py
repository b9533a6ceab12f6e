"""Every release must open this recording whole. Never edit it, or make it again; a new format gets a new folder.

Its events are those of the engine that recorded it, and a later one need not find the same.
"""

import hashlib
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import wfdb

from qtvlive.cli import main
from qtvlive.events import Alarm, Beat, Window
from qtvlive.sources.resolve import open_source
from qtvlive.store.opening import open_case
from qtvlive.store.recording import Recording
from qtvlive.stream import Action, Block, Gap
from tests.recording.stored import stored_events

FOLDER = Path(__file__).with_name("format-1")


def test_its_samples_are_all_there():
    recording = Recording(FOLDER)
    info, samples = recording.info, recording.samples(388_000, 398_000)
    assert (recording.bed, recording.patient, info.origin) == ("bed1", "demo", "simulated")
    assert (info.fs, info.lead_names, recording.start_s, recording.end_s) == (250, ("II", "V5"), 1552, 1592)
    assert hashlib.sha256(np.nan_to_num(samples).astype("<f8").tobytes()).hexdigest()[:16] == "1e6c0b153d1c21f6"
    np.testing.assert_array_equal(wfdb.rdrecord(str(FOLDER / "ecg")).p_signal, samples)


def test_its_stored_events_and_notes_are_all_there():
    recording = Recording(FOLDER)
    events, case = stored_events(FOLDER), open_case(FOLDER)
    assert Counter(map(type, events)) == {Beat: 93, Window: 4, Alarm: 4}
    assert (
        Alarm(2, "vt", "high", 1572.172, None, "5 ventricular beats in a row at 181 bpm", "raised", 1572.172) in events
    )
    assert (1557.453, "N", 713.84, 367.7) in [(e.time_s, e.label, e.rr_ms, e.qt_ms) for e in events if type(e) is Beat]
    assert len(recording.notes) == len((FOLDER / "notes.jsonl").read_bytes().splitlines())
    pressed = [note.fields["what"] for note in recording.notes_of("log")]
    assert pressed == ["info", "reset_baseline", "limits", "mark", "acknowledge"]
    assert recording.baseline_state()
    assert (case.problems, case.is_open, len(case.beats()), len(case.windows())) == ([], False, 93, 4)
    assert [alarm[:4] for alarm in case.alarms] == list(dict.fromkeys(e[:4] for e in events if type(e) is Alarm))


def test_its_replay_has_the_settings_actions_gap_and_flags_in_their_places():
    source = open_source(str(FOLDER))
    at, found, loose = source.info.start_sample, [], []
    for item in source.items():
        if isinstance(item, Action | Gap):
            found.append((at, item))
        elif isinstance(item, Block) and item.lead_off is not None:
            loose += (at + np.flatnonzero(item.lead_off[:, 1])).tolist()
        at += len(item.samples) if isinstance(item, Block) else item.samples if isinstance(item, Gap) else 0
    assert found == [
        (388_500, Action("reset_baseline")),
        (389_000, Action("set_limits", {"tachy_bpm": 130})),
        (391_000, Gap(62)),
    ]
    assert (loose, at) == (list(range(391_500, 392_000)), 398_000)
    assert source.info.settings["limits"]["brady_bpm"] == 45


def test_the_commands_take_it(tmp_path, capfd):
    copy = shutil.copytree(FOLDER, tmp_path / "copy")
    assert main(["analyze", str(copy), "--out", str(tmp_path)]) == 0
    assert main(["monitor", "demo", "--speed", "max", "--duration", "1", "--resume", str(copy)]) == 0
    assert "Resumed after a gap" in capfd.readouterr().out
    assert main(["report", str(copy)]) == 0
    assert (copy / "report.html").read_text(encoding="utf-8").count('class="strip"') == 3
