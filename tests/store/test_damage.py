"""All that can be read is shown, and the rest is named in every output."""

import json
import os
import shutil

import pandas as pd
import pytest
import wfdb

import qtvlive
from qtvlive.cli import main
from qtvlive.outputs.base import Lost, Reported
from qtvlive.review.answers import Answers
from qtvlive.store.corrections import Relabel
from qtvlive.store.opening import open_case
from qtvlive.ward import commands
from tests.outputs.driving import alarm
from tests.research.test_report import report
from tests.review import cases
from tests.store.stays import ecg, ward_in


@pytest.fixture(scope="module")
def _written(tmp_path_factory):
    with ward_in(folder := tmp_path_factory.mktemp("ward")) as ward:
        ward.play(ecg(60))
        ward.restart(20, ecg(60, ("vf", 30, 45)))
        ward.restart(20, ecg(60))
        ward.do(commands.Discharge())
        ward.stop()
    return folder


@pytest.fixture
def stay(_written, tmp_path):
    """Three recordings of a minute, 20 s apart, with VF in the second."""
    return min(shutil.copytree(_written, tmp_path / "ward").iterdir()) / "stay"


def recordings(stay):
    return [segment.folder for segment in open_case(stay).segments]


def outputs(stay, tmp_path, capsys):
    """What each says, and the analysis of its replay."""
    assert main(["export", str(stay), "--edf", "--out", str(tmp_path / "export")]) == 0
    said = {"export": capsys.readouterr().err, "report": report(stay).text}
    said["review"] = " ".join(Answers(open_case(stay), "R1").overview()["problems"])
    said["python"] = qtvlive.load(stay).record["notes"]
    return said, qtvlive.analyze(stay)


def absent(result):
    episodes = result.episodes[result.episodes.kind.isin(["missing", "damaged", "lost"])]
    return [(kind, round(start_s), round(end_s)) for kind, start_s, end_s in episodes.iloc[:, :3].to_numpy()]


def zero(path, start, stop):
    data = bytearray(path.read_bytes())
    first, end = round(start * len(data)), round(stop * len(data))
    path.write_bytes(data[:first] + bytes(end - first) + data[end:])


@pytest.mark.parametrize("which", range(3))
@pytest.mark.parametrize("harm", [lambda path: path.write_bytes(b""), os.remove])
def test_a_recording_that_has_lost_its_description_is_read_whole(stay, which, harm, tmp_path, capsys):
    cases.corrected(stay, *(Relabel((beat.time_s,), "V") for beat in cases.beats(open_case(stay))[5::60]))
    whole, replayed = qtvlive.load(stay), qtvlive.analyze(stay)
    harm(recordings(stay)[which] / "recording.json")
    said, analysed = outputs(stay, tmp_path, capsys)
    assert all("recording.json is damaged" in text for text in [*said.values(), analysed.record["notes"]])
    for now, before in ((qtvlive.load(stay), whole), (analysed, replayed)):
        assert "vf" in set(now.alarms.kind)
        pd.testing.assert_frame_equal(now.beats, before.beats)
    assert [each["recordings"] for each in qtvlive.stays(stay.parents[1])] == [3]


@pytest.mark.parametrize("part", [(0, 0.5), (0.5, 1), (0, 1)])
def test_no_recording_is_lost_with_a_part_of_the_journal(stay, part, tmp_path, capsys):
    whole = qtvlive.load(stay)
    zero(stay / "stay.jsonl", *part)
    said, analysed = outputs(stay, tmp_path, capsys)
    assert all("stay.jsonl is damaged" in text for text in [*said.values(), analysed.record["notes"]])
    assert qtvlive.load(stay).beats.equals(whole.beats)
    assert (qtvlive.load(stay).summary["end_s"], analysed.record["alarms_vf"]) == (whole.summary["end_s"], 1)


def test_a_recording_without_its_notes_keeps_its_events(stay, tmp_path, capsys):
    os.remove(recordings(stay)[1] / "notes.jsonl")
    said, analysed = outputs(stay, tmp_path, capsys)
    assert all("notes.jsonl cannot be read" in text for text in said.values())
    assert qtvlive.load(stay).record["alarms_vf"] == analysed.record["alarms_vf"] == 1


def test_a_recording_without_its_samples_keeps_its_events_and_is_damaged_time_in_a_replay(stay, tmp_path, capsys):
    os.remove(recordings(stay)[1] / "ecg.dat")
    said, analysed = outputs(stay, tmp_path, capsys)
    assert all("0:01:00 has lost its ECG" in text for text in said.values())
    assert qtvlive.load(stay).record["alarms_vf"] == 1
    assert absent(analysed) == [("damaged", 80, 140)]
    assert "0:01:00 is damaged" in analysed.record["notes"]


@pytest.mark.parametrize(
    ("harm", "cause", "span"),
    [
        (shutil.rmtree, "missing", (80, 160)),
        (
            lambda folder: [(folder / name).write_text("") for name in ("recording.json", "ecg.hea")],
            "missing",
            (80, 160),
        ),
        (lambda folder: os.remove(folder / "events.jsonl"), "damaged", (80, 140)),
        (lambda folder: zero(folder / "events.jsonl", 0.1, 0.15), "damaged", (86, 90)),
        (lambda folder: os.truncate(folder / "events.jsonl", 5000), "damaged", (94, 140)),
    ],
)
def test_time_whose_events_are_gone_is_a_span_in_every_output(stay, harm, cause, span, tmp_path, capsys):
    whole_s = qtvlive.load(stay).record["analysable_s"]
    harm(recordings(stay)[1])
    result, (said, _) = qtvlive.load(stay), outputs(stay, tmp_path, capsys)
    assert absent(result) == [(cause, *(pytest.approx(edge, abs=3) for edge in span))]
    assert whole_s - result.record["analysable_s"] == pytest.approx(min(span[1], 140) - span[0], abs=5)
    assert all(f"is {cause}" in text for text in said.values())
    assert cause in set(pd.read_csv(tmp_path / "export" / "ecg.episodes.csv").kind)


@pytest.mark.parametrize(("kept", "span"), [(slice(100), (83, 400)), (slice(0, None, 1), None)])
def test_rows_that_a_table_of_beats_has_lost_are_damaged_time(analysis, kept, span):
    lines = (analysis / "beats.csv").read_bytes().splitlines(keepends=True)
    (analysis / "beats.csv").write_bytes(b"".join(lines[kept]))
    expected = [("damaged", *(pytest.approx(edge, abs=2) for edge in span))] if span else []
    assert absent(qtvlive.load(analysis)) == expected


def test_time_that_could_not_be_stored_is_not_analysable(tmp_path):
    bed = cases.Bed(tmp_path).until(100)
    bed._driver.sample += 100 * cases.FS
    bed._driver.send(Lost, 1, 100 * cases.FS)
    folder = bed.close()
    for result in (qtvlive.load(folder), qtvlive.analyze(folder)):
        assert (result.record["analysable_percent"], absent(result)) == (50, [("lost", 100, 200)])
    assert main(["export", str(folder)]) == 0
    assert "could not be stored for 100.0 s" in wfdb.rdann(str(folder / "ecg"), "alarms").aux_note


def test_a_fault_is_blind_time_only_where_the_beats_stop(tmp_path):
    bed = cases.Bed(tmp_path).until(100)
    bed._driver.send(Reported, alarm("fault", 1_000_001, 3.0, 100.0, "an output failed"))
    folder = bed.close()
    assert qtvlive.load(folder).record["analysable_percent"] == 100
    lines = (folder / "events.jsonl").read_bytes().splitlines(keepends=True)
    (folder / "events.jsonl").write_bytes(b"".join(x for x in lines if not 40 < json.loads(x)["time_s"] < 70))
    assert qtvlive.load(folder).record["analysable_percent"] == pytest.approx(70, abs=2)
