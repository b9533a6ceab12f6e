"""What release 3e793db stored. Never edit release-3e793db/, or make it again."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import qtvlive
from qtvlive.review.answers import Answers
from qtvlive.store.opening import open_case
from tests.research.test_report import report
from tests.review import cases

RELEASE = Path(__file__).with_name("release-3e793db")
AS_READ = json.loads((RELEASE / "as-read.json").read_bytes())


def copy_of(name, folder):
    if name == "stay-1":
        cases.copy_of_a_stay(folder)
    return shutil.copytree(RELEASE / name, folder, dirs_exist_ok=True)


@pytest.mark.parametrize("name", AS_READ)
def test_its_results_and_corrections_read_as_they_did(name, tmp_path):
    result, then = qtvlive.load(folder := copy_of(name, tmp_path / name)), AS_READ[name]
    assert "".join(result.beats.label) == then["labels"]
    qt_ms, qtc_ms = (pd.Series(then[column], dtype=float) for column in ("qt_ms", "qtc_ms"))
    assert result.beats.qt_ms.tolist() == pytest.approx(qt_ms.tolist(), abs=0.01, nan_ok=True)
    # A corrected window is counted by today's method: without beats not yet reported, or a standstill's RR.
    alike = result.windows.time_s <= (140 if name == "night" else 1e9)
    assert result.windows.qtc_ms[alike].tolist() == pytest.approx(qtc_ms[alike].tolist(), abs=2.5, nan_ok=True)
    assert dict(result.alarms[["kind", "verdict"]].dropna().to_numpy()) == then["verdicts"]
    assert result.record["longest_pause_s"] == pytest.approx(then["longest_pause_s"], abs=0.01)
    assert open_case(folder).problems == []
    assert "by reader1" in report(open_case(folder).folder).text


def test_its_alarms_get_their_start_and_its_windows_their_codes():
    result = qtvlive.load(RELEASE / "night", corrected=False)
    (pause,) = result.episodes.query("kind == 'pause'").itertuples()
    standstills = result.alarms.query("kind in ('pause', 'asystole')")
    assert standstills.began_s.tolist() == pytest.approx([pause.start_s] * 2, abs=0.2)
    assert standstills.value.tolist() == pytest.approx([pause.end_s - pause.start_s] * 2, abs=0.2)
    for code, value in (("why_no_indices", "qtrr_nn"), ("why_no_qtc", "qtc_ms")):
        assert (result.windows[code].isna() != result.windows[value].isna()).all()
    assert result.windows.why_no_indices[0] == "learning"


def test_a_correction_that_it_shared_among_recordings_is_undone_as_one(tmp_path):
    page = Answers(open_case(folder := copy_of("stay-1", tmp_path / "ward")), "R1")
    qtvlive.analyze(folder, out=tmp_path / "out")
    for each in (page, Answers(open_case(tmp_path / "out"), "R1")):
        (excluded,) = (one for one in each.overview()["corrections"] if one["name"] == "exclude")
        assert (excluded["start_s"], excluded["end_s"]) == (9, 3615)
        each.undo(excluded["id"])
        assert "excluded" not in {absence.cause for absence in each.case.absences}
