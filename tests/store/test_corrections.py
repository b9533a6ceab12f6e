"""The file of corrections, and what the loaders and commands make of it."""

import csv
import json
import os
import shutil
import stat
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import wfdb
from filelock import FileLock

from qtvlive.cli import main
from qtvlive.errors import InputError
from qtvlive.events import Beat, Window
from qtvlive.options import Options
from qtvlive.research.loading import case_of
from qtvlive.series import analyze_beats
from qtvlive.store import correcting
from qtvlive.store import correction_files as module
from qtvlive.store.correction_files import CorrectionFile, new_id, read_corrections
from qtvlive.store.corrections import (
    AddBeat,
    DeleteBeats,
    Exclude,
    KeepStrip,
    MoveTEnd,
    Relabel,
    Verdict,
    correction_from,
)
from qtvlive.store.frames import column, events_of, frame_of
from qtvlive.store.layout import CORRECTIONS
from qtvlive.store.opening import open_case
from tests.outputs.driving import AWKWARD_NAMES
from tests.research.test_report import report
from tests.review import cases
from tests.review.cases import beats, corrected, windows

EVERY_KIND = [
    Relabel((1.0, 2.0), "V"),
    DeleteBeats((3.0,)),
    AddBeat(4.0, "N"),
    Exclude(5, 6, "\n".join(AWKWARD_NAMES)),
    MoveTEnd(0, 9, 1, 5, 350, -12.5),
    Verdict(7, "vt", "false", "artefact"),
    KeepStrip(8),
]


def standing(folder):
    return [saved.correction for saved in read_corrections([CorrectionFile(folder, "input")])[0]]


def add(folder, correction):
    CorrectionFile(folder, "input").add(correction.name, vars(correction), "R1", entry_id := new_id())
    return entry_id


def window_at(case, time_s):
    return windows(case, time_s - 1, time_s)[0]


def t_end_later(case, by_ms, span=(0, cases.LENGTH_S)):
    return MoveTEnd(*span, 60, 100, correcting.usual_t_end_ms(case.beats((60, 100))) + by_ms, by_ms)


def test_every_kind_is_read_back_and_undo_only_appends(tmp_path):
    ids, path = [add(tmp_path, each) for each in EVERY_KIND], tmp_path / CORRECTIONS
    before = path.read_bytes()
    assert standing(tmp_path) == EVERY_KIND
    CorrectionFile(tmp_path, "input").add("undo", {"id": ids[0]}, "R2", new_id())
    assert standing(tmp_path) == EVERY_KIND[1:]
    assert path.read_bytes().startswith(before)
    assert [json.loads(line)["who"] for line in path.read_bytes().splitlines()] == ["R1"] * 7 + ["R2"]
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_a_correction_is_synced_before_it_counts(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    add(tmp_path, EVERY_KIND[0])
    assert synced == [(tmp_path / CORRECTIONS).stat().st_ino, tmp_path.stat().st_ino]


@pytest.mark.parametrize(("lost_bytes", "kept"), [(20, 1), (1, 2)])
def test_a_torn_last_line_spoils_neither_the_earlier_ones_nor_the_next(tmp_path, lost_bytes, kept):
    for each in EVERY_KIND[:2]:
        add(tmp_path, each)
    os.truncate(path := tmp_path / CORRECTIONS, path.stat().st_size - lost_bytes)
    assert standing(tmp_path) == EVERY_KIND[:kept]
    add(tmp_path, EVERY_KIND[2])
    assert standing(tmp_path) == [*EVERY_KIND[:kept], EVERY_KIND[2]]
    assert read_corrections([CorrectionFile(tmp_path, "input")])[1] == []


def test_a_damaged_line_is_counted(tmp_path):
    (tmp_path / CORRECTIONS).write_bytes(b'{"format":1,"id\n[]\n')
    add(tmp_path, EVERY_KIND[0])
    assert standing(tmp_path) == EVERY_KIND[:1]
    assert "2 line(s) that are damaged" in read_corrections([CorrectionFile(tmp_path, "input")])[1][0]


def test_two_writers_lose_nothing(tmp_path):
    start = threading.Barrier(2)

    def write(first):
        start.wait()
        for time_s in range(first, 30, 2):
            add(tmp_path, KeepStrip(time_s))

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(write, (0, 1)))
    assert sorted(each.time_s for each in standing(tmp_path)) == list(range(30))


def test_a_writer_that_cannot_get_the_lock_says_that_nothing_was_saved(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_LOCK_WAIT_S", 0)
    with FileLock(tmp_path / f".{CORRECTIONS}.lock"), pytest.raises(InputError, match=r"not saved.*holds its lock"):
        add(tmp_path, KeepStrip(1))
    assert standing(tmp_path) == []


@pytest.mark.parametrize(
    ("name", "values", "complaint"),
    [
        ("relabel", {"times_s": [1], "label": "X"}, "value 'X' - at `\\$.label`"),
        ("relabel", {"times_s": [2, 1], "label": "V"}, "give a start"),
        ("relabel", {"times_s": [1, 3, 2, 4], "label": "V"}, "out of order"),
        ("delete_beats", {"times_s": []}, "give a start"),
        ("exclude", {"start_s": 5, "end_s": float("inf")}, "give a start"),
        ("add_beat", {"label": "N"}, "missing required field `time_s`"),
        ("relable", {}, 'did you mean "relabel"'),
        ("t_end", vars(EVERY_KIND[4]) | {"t_end_ms": 5}, "place it from 80"),
    ],
)
def test_an_impossible_correction_is_refused(name, values, complaint):
    with pytest.raises(InputError, match=complaint):
        correction_from(name, values)


def test_a_relabelled_beat_counts_as_a_pvc_and_takes_its_neighbour_out(analysis):
    before = open_case(analysis)
    first, second, third = beats(before, 95, 98)[:3]
    after = corrected(analysis, Relabel((first.time_s + 0.03,), "V"))
    assert [(beat.label, beat.usable, beat.reason) for beat in beats(after, 95, 98)[:2]] == [
        ("V", False, "not the dominant shape"),
        ("N", False, "after an unusual beat"),
    ]
    assert second.usable
    assert third in beats(after)
    assert (window_at(before, 100).pvc_per_min, window_at(after, 100).pvc_per_min) == (0, pytest.approx(1, abs=0.05))
    assert windows(after, 0, 95) == windows(before, 0, 95)
    assert after.alarms == before.alarms
    assert "follow 1 correction(s) by R1" in after.notes[-1]
    assert beats(corrected(analysis, Relabel((first.time_s,), "N"))) == beats(before)


def test_a_pvc_that_is_called_normal_has_no_qt_and_frees_the_next_beat(analysis):
    before = open_case(analysis)
    number = next(number for number, beat in enumerate(beats(before)) if beat.label == "V")
    after = corrected(analysis, Relabel((beats(before)[number].time_s,), "N"))
    assert (beats(after)[number].label, beats(after)[number].reason) == ("N", "no QT")
    assert beats(before)[number + 1].reason == "after an unusual beat" != beats(after)[number + 1].reason


def test_deleting_and_adding_a_beat_changes_the_intervals_but_not_across_a_gap(recording):
    first, second, third = beats(open_case(recording), 95, 98)[:3]
    after = corrected(recording, DeleteBeats((second.time_s,)), AddBeat(155.2, "S"))
    (late,) = beats(after, first.time_s + 0.01, third.time_s + 0.01)
    assert (late.rr_ms, late.usable) == (pytest.approx(second.rr_ms + third.rr_ms, abs=0.1), False)
    assert [(beat.label, beat.rr_ms) for beat in beats(after, 155.19, 155.21)] == [("S", None)]
    again = beats(corrected(recording, AddBeat(second.time_s, "N")), 95, 98)[1:3]
    assert [beat.rr_ms for beat in again] == pytest.approx([second.rr_ms, third.rr_ms], abs=0.1)


def test_an_excluded_span_gives_nothing_to_the_indices(analysis):
    before, after = open_case(analysis), corrected(analysis, Exclude(195, 265, "electrode"))
    assert window_at(before, 260).pvc_per_min > 5
    excluded = window_at(after, 260)
    assert (excluded.pairs, excluded.pvc_per_min, excluded.qtc_ms, excluded.hr_bpm) == (0, None, None, None)
    assert "excluded in review" in excluded.reason
    assert window_at(after, 290).pvc_per_min == 0
    assert "Excluded in review 0:01:10" in report(analysis).text


def test_a_moved_t_end_shifts_qtc_and_leaves_variability_alone(analysis):
    before = open_case(analysis)
    after = corrected(analysis, t_end_later(before, 70), t_end_later(before, 40))  # the later one wins
    was, now = window_at(before, 190), window_at(after, 190)
    assert now.qt_ms - was.qt_ms == pytest.approx(40, abs=0.5)
    assert now.qtc_ms / was.qtc_ms == pytest.approx(now.qt_ms / was.qt_ms, abs=0.002)
    assert (now.sdqt_ms, now.hr_bpm) == (pytest.approx(was.sdqt_ms), was.hr_bpm)
    assert was.qtc_lower_ms
    assert now.qtc_lower_ms is None


@pytest.mark.parametrize(("span", "by_ms"), [((0, 280), 0), ((145, 280), 42.5), ((0, 145), -42.5)])
def test_the_change_since_a_dose_follows_a_t_end_that_is_moved_before_it_or_after(dosed, span, by_ms):
    before = open_case(dosed)
    after = corrected(dosed, t_end_later(before, 40, span))
    change_ms = window_at(after, 270).qtc_since_dose_ms - window_at(before, 270).qtc_since_dose_ms
    assert change_ms == pytest.approx(by_ms, abs=2)


def test_the_change_since_a_dose_is_withheld_without_the_qtc_before_it(dosed):
    assert window_at(open_case(dosed), 270).qtc_since_dose_ms is not None
    window = window_at(corrected(dosed, Exclude(0, 145)), 270)
    assert (bool(window.qtc_ms), window.qtc_since_dose_ms) == (True, None)


def test_the_change_since_a_dose_of_an_earlier_recording_is_withheld_where_corrections_reach(dosed):
    notes = dosed / "notes.jsonl"
    notes.write_bytes(b"".join(line for line in notes.read_bytes().splitlines(True) if b"mark_dose" not in line))
    before = open_case(dosed)
    after = corrected(dosed, t_end_later(before, 40, (230, 280)))
    assert window_at(after, 220).qtc_since_dose_ms == window_at(before, 220).qtc_since_dose_ms is not None
    assert window_at(after, 270).qtc_since_dose_ms is None


def test_alternans_is_withheld_while_it_holds_excluded_beats(analysis):
    before, after = open_case(analysis), corrected(analysis, Exclude(60, 65))
    assert window_at(before, 150).twa_uv is not None
    assert window_at(after, 150).twa_uv is None
    assert "no alternans: excluded in review" in window_at(after, 150).reason
    assert window_at(after, 200).twa_uv == window_at(before, 200).twa_uv is not None


def test_the_rhythm_is_stated_again_for_as_long_as_a_relabelled_beat_bears_on_it(analysis):
    times_s = tuple(beat.time_s for beat in beats(open_case(analysis), 60, 80))
    after = corrected(analysis, Relabel(times_s, "P"))
    assert [beat.rhythm for beat in beats(after, 80, 90)[:6]] == ["paced"] * 4 + ["sinus"] * 2
    assert window_at(after, 80).rhythm == "paced"
    assert [beat.rhythm for beat in beats(after)] == [
        x.rhythm for x in analyze_beats(beats(after), cases.CONFIG) if isinstance(x, Beat)
    ]


@pytest.mark.parametrize("rhythm", ["AF", None])
def test_a_correction_neither_ends_af_that_began_long_before_nor_states_a_rhythm_where_none_was(analysis, rhythm):
    measured = [beat._replace(rhythm=rhythm) for beat in beats(open_case(analysis), 60, 180)]
    change = Relabel((measured[50].time_s,), "V")
    after, _ = correcting.corrected_beats(frame_of(Beat, measured), [change], cases.CONFIG, None)
    assert {beat.rhythm for beat in events_of(Beat, after)} == {rhythm}


def test_the_edge_of_a_moved_t_end_is_not_taken_for_variability(analysis):
    before = open_case(analysis)
    after = corrected(analysis, t_end_later(before, 60, (100, 400)))
    assert np.nanmax(column(windows(after, 90, 190), "sdqt_ms")) < 8


def test_what_the_monitor_withheld_or_took_from_the_signal_stays_so():
    before, after = Window(10, 60, qtc_ms=400, sdqt_ms=3), Window(10, 59, qtc_ms=440, sdqt_ms=3)
    stored = Window(10, 60, sdqt_ms=3.1, edr_per_min=15, reason="no QTc: in VF", why_no_qtc="vf")
    assert correcting.corrected_window(stored, before, after) == stored._replace(pairs=59)
    assert correcting.corrected_window(stored._replace(why_no_qtc=None), before, after).qtc_ms is None
    assert correcting.corrected_window(stored, before._replace(qtc_ms=None), after).qtc_ms is None


def test_corrections_survive_a_new_analysis_but_do_not_pass_to_another_input(tmp_path, capsys):
    folder = cases.analyse(tmp_path)
    first = open_case(folder)
    vt = next(alarm for alarm in first.alarms if alarm.kind == "vt")
    moved, beat_s = t_end_later(first, 40), beats(first, 120, 122)[0].time_s
    corrected(folder, moved, Relabel((beat_s,), "V"), Verdict(vt.raised_s, "vt", "true"))
    kept = (folder / CORRECTIONS).read_bytes()

    again = open_case(cases.analyse(tmp_path, "--start", "30", "--qt-method", "tangent"))  # every row has moved
    assert "3 correction(s) are kept" in capsys.readouterr().out
    assert [beat.label for beat in beats(again, beat_s - 0.1, beat_s + 0.1)] == ["V"]
    assert correcting.usual_t_end_ms(again.beats((60, 100))) == pytest.approx(moved.t_end_ms)
    assert [(alarm.kind, judged.verdict) for alarm, judged in again.verdicts.items()] == [("vt", "true")]

    other = open_case(cases.analyse(tmp_path, seed=1))
    assert "3 line(s) for a different input" in capsys.readouterr().out
    assert (other.corrections, beats(other)) == ([], beats(open_case(folder, corrected=False)))
    assert (folder / CORRECTIONS).read_bytes() == kept
    assert len(open_case(cases.analyse(tmp_path)).corrections) == 3


def test_a_correction_that_finds_nothing_is_told(analysis):
    notes = corrected(analysis, Relabel((352.5,), "V"), Verdict(20, "vt", "true")).notes
    assert notes[-2:] == [
        "1 corrected beat(s) are not among the beats of this analysis",
        "1 verdict(s) are on alarms that this analysis did not raise",
    ]


def test_a_recordings_corrections_follow_it_into_the_loader_and_an_analysis(recording, tmp_path):
    stored = {path: path.read_bytes() for path in recording.iterdir()}
    case = corrected(recording, t_end_later(open_case(recording), 40))
    for _ in range(2):
        assert main(["analyze", str(recording), "--out", str(tmp_path)]) == 0
    analysed = open_case(tmp_path / recording.name)
    assert len((analysed.folder / CORRECTIONS).read_bytes().splitlines()) == 1
    for other in (analysed, case_of(str(recording), Options()), case_of(str(recording), Options(lead=[1, 2]))):
        assert window_at(other, 140).qtc_ms == pytest.approx(window_at(case, 140).qtc_ms, abs=0.1)
    assert {path: path.read_bytes() for path in stored} == stored


def test_compare_follows_the_corrections_of_an_analysis_and_says_so(analysis, capsys):
    listing = analysis.parent / "cohort.csv"
    listing.write_text("record,group,start,end\nnight,a,60,180\n")

    def mean_qt(*options):
        assert main(["compare", str(listing), "--index", "qt_ms", "--json", *options]) == 0
        printed = capsys.readouterr()
        return json.loads(printed.out.splitlines()[0])["qt_ms"], printed.err

    before, _ = mean_qt()
    corrected(analysis, t_end_later(open_case(analysis), 40))
    after, said = mean_qt()
    assert after - before == pytest.approx(40, abs=0.1)
    assert "follow 1 correction(s) by R1" in said
    after, said = mean_qt("--uncorrected")
    assert after == before
    assert "are not applied" in said
    assert main(["compare", str(listing), "--qt-method", "tangent"]) == 2
    assert "analyze it again" in capsys.readouterr().err


def test_report_and_export_follow_the_corrections_and_keep_text_as_text(analysis):
    case, note = open_case(analysis), "=1+1 <script>alert(1)</script>"
    vt, asystole = (next(alarm for alarm in case.alarms if alarm.kind == kind) for kind in ("vt", "asystole"))
    beat_s = beats(case, 120, 122)[0].time_s
    verdicts = [Verdict(vt.raised_s, "vt", "unsure"), Verdict(vt.raised_s, "vt", "true")]
    verdicts.append(Verdict(asystole.raised_s, "asystole", "false", note))
    corrected(analysis, Relabel((beat_s,), "P"), KeepStrip(beat_s, note), *verdicts)

    page = report(analysis)
    assert "reviewed, where this page says so, by R1" in page.text
    assert f"Judged false: {note}" in page.text
    assert "1 beat relabelled P" in page.text
    assert len(page.of_class("kept")) == 1
    assert "script" not in dict(page.tags)
    assert "reviewed by nobody" in report(analysis, "--uncorrected").text

    assert main(["export", str(analysis)]) == 0
    marks = wfdb.rdann(str(analysis / "night"), "beats")
    assert marks.sample[marks.symbol.index("/")] == round(beat_s * cases.FS)
    assert "follow 1 correction(s) by R1" in marks.aux_note[0]
    assert any(
        "asystole raised high (judged false)" in each for each in wfdb.rdann(str(analysis / "night"), "alarms").aux_note
    )

    def table(name):
        lines = (analysis / "night_reviewed" / name).read_text(encoding="utf-8").splitlines()
        return {row["kind"]: row for row in csv.DictReader(lines)}

    assert [table("verdicts_by_kind.csv")[kind]["true_share"] for kind in ("vt", "asystole", "pause")] == ["1", "0", ""]
    assert table("verdicts.csv")["asystole"]["note"] == f"'{note}"
    assert ",P," in (analysis / "night_reviewed" / "beats.csv").read_text()


def test_the_export_of_a_stay_has_the_corrected_tables_of_all_its_recordings(tmp_path):
    folder = cases.copy_of_a_stay(tmp_path / "ward")
    end_s = open_case(folder).segments[-1].span[1]
    corrected(folder, Exclude(end_s - 10, end_s))
    assert main(["export", str(folder), "--edf", "--out", str(tmp_path / "out")]) == 0
    rows = (tmp_path / "out" / "ecg_reviewed" / "beats.csv").read_text(encoding="utf-8").splitlines()[1:]
    assert len(rows) == len(beats(open_case(folder)))
    assert correcting.EXCLUDED in rows[-1]


def test_variability_that_the_source_cannot_give_does_not_come_back(recording, tmp_path):
    path = recording / "recording.json"
    path.write_text(path.read_text().replace('"no_variability": null', '"no_variability": "a poor clock"'))
    assert main(["analyze", str(recording), "--out", str(tmp_path)]) == 0
    folder = tmp_path / recording.name
    shutil.rmtree(recording)
    case = corrected(folder, t_end_later(open_case(folder), 40), Relabel((beats(open_case(folder))[99].time_s,), "V"))
    counted = case_of(str(folder), Options())
    assert window_at(case, 120).qtc_ms
    assert [window.qtvi for window in (*windows(case), *windows(counted)) if window.qtvi] == []
    assert not any(beat.usable for beat in beats(counted))


@pytest.mark.parametrize("command", [["spectrum", "--span", "180"], ["model", "--duration", "190", "--window", "160"]])
def test_the_other_research_commands_take_a_corrected_analysis(analysis, command, capsys):
    corrected(analysis, Exclude(5, 10))
    assert main([command[0], str(analysis), *command[1:]]) == 0
    assert "follow 1 correction(s) by R1" in capsys.readouterr().err
