"""Waves, pace markers and the hospital monitor's own values, from the bed to the disk and back."""

import errno
import shutil

import edfio
import numpy as np
import pandas as pd
import pytest
import wfdb

import qtvlive
from qtvlive.outputs.base import Lost, Quoted
from qtvlive.outputs.recorder import Recorder
from qtvlive.report.strips import excerpts
from qtvlive.review.answers import Answers
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.resolve import open_source
from qtvlive.store import files, writer
from qtvlive.store.opening import open_case
from qtvlive.stream import Block, Gap, Theirs
from tests.outputs.driving import Driver, source_info
from tests.recording import hospital
from tests.recording.hospital import CHANGE, HOSTILE, WAVES, second
from tests.ward.rig import FS

GIVEN = np.concatenate([second(number).waves for number in range(40)])
THEIR_TEXT = '=1+1,"<b>x</b>"\\x1b[2J; HR HIGH'


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return hospital.recorded(tmp_path_factory.mktemp("hospital"))


@pytest.fixture
def recording(original, tmp_path):
    return shutil.copytree(original, tmp_path / "stays" / original.name)


@pytest.fixture(params=["recording", "analysis"])
def folder(request, recording, tmp_path):
    if request.param == "recording":
        return recording
    qtvlive.analyze(recording, out=tmp_path / "out")
    return tmp_path / "out" / recording.name


def driver(parent, **changes):
    info = source_info(waves=WAVES, **changes)
    return Driver(Recorder(parent, info), info)


def replayed(folder, **options):
    """The description, the waves, the markers, and all else with its sample."""
    with open_source(str(folder), SourceOptions(**options)) as source:
        at, waves, paced, others = source.info.start_sample, [], [], []
        for item in source.items():
            if isinstance(item, Block):
                waves.append(item.waves)
                paced += [] if item.paced is None else (at + np.flatnonzero(item.paced)).tolist()
            elif isinstance(item, Gap):
                waves.append(np.full((item.samples, 3), np.nan))
            else:
                others.append((at / FS, item))
            at = source.info.start_sample + sum(map(len, waves))
    return source.info, np.concatenate(waves), paced, others


def test_each_wave_is_a_wfdb_record_at_its_own_rate_and_one_without_values_has_no_file(recording):
    for wave, column, step in ((WAVES[0], 0, 2), (WAVES[2], 2, 4)):
        record = wfdb.rdrecord(str(recording / wave.kind))
        assert (record.sig_name, record.fs, record.units) == ([wave.name], wave.fs, [wave.unit or "NU"])
        np.testing.assert_array_equal(record.p_signal[:, 0], GIVEN[::step, column])
    assert not list(recording.glob("pleth*"))
    assert b"HR HIGH" not in (recording / "notes.jsonl").read_bytes()


def test_a_replay_gives_the_same_items_and_events(recording):
    info, waves, paced, others = replayed(recording)
    assert (info.waves, info.lead_names, paced) == (WAVES, ("II", "V5"), list(range(10 * FS + 100, 40 * FS, FS)))
    np.testing.assert_array_equal(waves, GIVEN)
    said = [(time_s, item) for time_s, item in others if isinstance(item, Theirs)]
    assert [time_s for time_s, _ in said] == [0, 8, 16, 20, 25, 33]
    assert said[3][1] == Theirs(71, 380, 412, (HOSTILE, "HR HIGH"))
    assert (30, CHANGE) in others
    live, again = qtvlive.load(recording), qtvlive.analyze(recording)
    assert live.beats.label.tolist() == again.beats.label.tolist()
    np.testing.assert_allclose(live.beats.time_s, again.beats.time_s, atol=1e-5)


def test_a_replay_from_later_on_has_the_names_and_values_of_that_time(recording):
    info, waves, _, others = replayed(recording, start_s=31.004, leads=("aVF",))
    assert info.lead_names == ("aVF",)
    np.testing.assert_array_equal(waves, GIVEN[31 * FS + 1 :])
    assert [time_s for time_s, item in others if item == CHANGE or isinstance(item, Theirs)] == [33]


def test_a_case_gives_them_for_a_span(folder):
    case = open_case(folder)
    pressure, breathing = case.waves((1, 12))
    assert (pressure[:5], breathing[:4]) == ((*WAVES[0], 1), WAVES[2])
    np.testing.assert_array_equal(pressure.values, GIVEN[FS : 12 * FS : 2, 0])
    assert [each.name for each in case.waves((0, 2))] == ["Resp"]
    assert case.paced_s((9, 12)).tolist() == [10.4, 11.4]
    assert case.theirs((17, 26)).to_numpy().tolist() == [[20, 71, 380, 412, THEIR_TEXT], [25, 71, 380, 412, ""]]
    assert case.problems == []


def test_a_lead_has_the_name_of_its_time(folder):
    case = open_case(folder)
    strips = excerpts(case, [(10, 20), (25, 35), (30, 40)], [0, 1])
    assert [each.lead_labels for each in strips.values()] == [["II", "V5"], ["II/aVF", "V5"], ["aVF", "V5"]]
    pieces = Answers(case, "me").strip(25, 35, False)["pieces"]
    assert [(piece["first_s"], piece["names"][0]) for piece in pieces] == [(25, "II"), (30, "aVF")]


def test_the_export_has_them_and_their_text_stays_text(folder, tmp_path):
    qtvlive.write_export(folder, tmp_path / "export", edf=True)
    table = pd.read_csv(tmp_path / "export" / "ecg.theirs.csv")
    assert list(table) == list(qtvlive.load(folder).theirs) == ["time_s", "hr_bpm", "qt_ms", "qtc_ms", "alarms"]
    assert table.alarms.dropna().tolist() == [f"'{THEIR_TEXT}"]
    edf = edfio.read_edf(tmp_path / "export" / "ecg_annotated.edf")
    signals = [(each.label, each.sampling_frequency, each.physical_dimension) for each in edf.signals]
    assert signals == [("ECG II/aVF", 250, "mV"), ("ECG V5", 250, "mV"), ("ABP", 125, "mmHg"), ("Resp", 62.5, "")]
    np.testing.assert_allclose(edf.signals[2].data[250:], GIVEN[2 * FS :: 2, 0], atol=0.001)
    assert {(0, 2, "no ABP"), (30, None, "leads aVF, V5"), (10.4, None, "pace marker")} <= set(
        map(tuple, edf.annotations)
    )


def test_an_analysis_has_their_table_only_if_they_said_something_and_misses_it(recording, tmp_path):
    qtvlive.analyze(recording, out=tmp_path / "out")
    (table := tmp_path / "out" / recording.name / "theirs.csv").write_text(
        "".join(table.read_text().splitlines(True)[:3])
    )
    assert open_case(table.parent).problems == ["theirs.csv holds 2 of its 6 rows"]
    assert qtvlive.analyze(recording, out=tmp_path / "out", start=34).theirs.empty
    assert not table.exists()


@pytest.mark.parametrize("name", ["pressure.dat", "paced.bin", "theirs.jsonl"])
@pytest.mark.parametrize("how", ["deleted", "cut", "overwritten"])
def test_damage_is_named_and_costs_nothing_else(recording, original, name, how):
    data = (recording / name).read_bytes()
    spoilt = data[:13] if how == "cut" or name == "pressure.dat" else data[:8] + b"\xff" * 16 + data[24:]
    (recording / name).unlink() if how == "deleted" else (recording / name).write_bytes(spoilt)
    case, whole = open_case(recording), open_case(original)
    assert [problem.split()[0] for problem in case.problems] == [name]
    assert name in "".join(qtvlive.read(recording).notes)
    np.testing.assert_array_equal(case.ecg((0, 40))[0].samples, whole.ecg((0, 40))[0].samples)
    np.testing.assert_array_equal(case.waves((0, 40))[-1].values, whole.waves((0, 40))[-1].values)
    assert (len(case.beats()), case.absences) == (len(whole.beats()), whole.absences)


def test_the_waves_outlive_the_description(recording):
    (recording / "recording.json").write_text("{")
    assert {each.name for each in open_case(recording).waves((0, 40))} == {"ABP", "Resp"}


def test_waves_keep_their_place_through_gaps_and_losses_and_after_a_crash(tmp_path):
    bed = driver(tmp_path, start_sample=3 * FS + 3)
    bed.give(second(3).part(slice(3, 101)))
    bed.give(second(3).part(slice(101, None)))
    bed.give(Gap(FS))
    bed.sample += FS
    bed.send(Lost, 1, FS)
    bed.give(second(6))
    bed.tick()
    bed.output._writer.close()
    wanted = GIVEN[3 * FS + 3 : 7 * FS].copy()
    wanted[FS - 3 : 3 * FS - 3] = np.nan
    np.testing.assert_array_equal(replayed(tmp_path)[1], wanted)


def test_a_running_recording_is_read_on_and_goes_on_when_a_waves_file_is_deleted(tmp_path):
    bed = driver(tmp_path)
    for number in range(2, 6):
        bed.send(Quoted, Theirs(float(number)))
        bed.give(second(number))
        bed.tick()
        case = open_case(tmp_path) if number == 2 else case.refreshed()  # noqa: F821
        assert case.theirs().hr_bpm.tolist() == list(range(2, number + 1))
        (case.folder / "pressure.dat").unlink(missing_ok=True)
    bed.output.close()
    assert (case.end_s, bed.trouble("storage")) == (4, "")
    assert bed.remarks().count("pressure.dat has been deleted") == 1


def test_what_waits_for_a_failing_disk_is_bounded_with_the_waves(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    bed = driver(tmp_path)
    monkeypatch.setattr(writer, "MEMORY_BYTES", 9000)  # four seconds of the ECG alone, and three with the waves
    with monkeypatch.context() as patch:
        patch.setattr(files, "_write_all", full)
        for number in range(2, 12):
            bed.give(second(number))
            bed.tick()
    bed.output.close()
    kept = np.isfinite(replayed(tmp_path)[1][:, 0])
    assert kept.tolist() == np.isfinite(open_case(tmp_path).ecg((0, 10))[0].samples[:, 0]).tolist()
    assert FS <= kept.sum() <= 4 * FS


def test_a_value_that_the_file_cannot_hold_is_absent_and_told(tmp_path):
    bed = driver(tmp_path)
    for value in (0.0, 0.5, 1e9):
        bed.give(Block(np.ones((8, 2)), None, np.full((8, 3), value)))
    bed.output.close()
    np.testing.assert_array_equal(replayed(tmp_path)[1][::8, 1], [0, 0.5, np.nan])
    assert "values of Pleth beyond" in bed.remarks()


def test_a_stay_goes_on_as_one_after_a_change_of_lead_and_a_long_gap(tmp_path):
    bed = driver(tmp_path)
    for item in (second(2), CHANGE, second(3), Gap(700 * FS), second(4)):
        bed.give(item)
    bed.send(Quoted, Theirs(60.0))
    bed.output.close()
    case = open_case(tmp_path, whole=True)
    assert [each.lead_names for each in case.segments] == [("II", "V5"), ("aVF", "V5")]
    assert [each.lead_labels for each in case.ecg(case.span)] == [["II/aVF", "V5"]]
    np.testing.assert_array_equal(case.waves(case.span)[0].values[-125:], second(4).waves[::2, 0])
    assert case.theirs().time_s.tolist() == [703]


def test_the_engine_is_given_the_waves_just_as_a_replay_will_give_them(tmp_path):
    bed, block = driver(tmp_path), second(4)
    given = bed.give(Block(np.zeros((len(block.waves), 2)), waves=block.waves / 7))
    bed.output.close()
    assert not np.array_equal(given.waves, block.waves / 7, equal_nan=True)
    np.testing.assert_array_equal(replayed(next(tmp_path.rglob("pressure.hea")).parent)[1], given.waves)
