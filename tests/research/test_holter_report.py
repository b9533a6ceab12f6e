"""The Holter summary at the top of the report."""

import json
import re

import numpy as np
import pytest

from qtvlive.analysis.holter import Holter
from qtvlive.cli import main
from qtvlive.report import paper
from qtvlive.sources.demo import Episode, Patient, SimulatedEcg
from qtvlive.store.opening import open_case
from tests.research.made import made_case
from tests.research.test_report import report, vertices
from tests.sources.formats.files import write_wfdb


def analysed(folder, ecg):
    assert main(["analyze", str(write_wfdb(folder, ecg.samples)), "--out", str(folder / "out")]) == 0
    return folder / "out" / "rec"


@pytest.fixture(scope="module")
def eventful(tmp_path_factory):
    episodes = Episode("vt", 63, 66, value=196), Episode("asystole", 120, 125)
    return analysed(tmp_path_factory.mktemp("eventful"), SimulatedEcg(Patient(leads=2, episodes=episodes), 200))


@pytest.fixture(scope="module")
def page(eventful):
    return report(eventful)


def test_each_extreme_comes_from_the_beats_and_has_its_strip(page):
    fastest, alarmed = (
        int(re.search(pattern, page.text)[1]) for pattern in (r"Fastest rate: (\d+)", r"up to (\d+) bpm")
    )
    assert 190 < alarmed <= fastest < 215
    assert re.search(r"Slowest rate: \d+ bpm \(mean of 5 beats\)", page.text)
    for told in ("Slowest rate: ", "Longest ventricular run: ", "Longest pause: 5.", "Longest QTc: 4", "At the start"):
        assert told in page.text
    assert (len(page.of_class("finding")), len(page.of_class("ecg found"))) == (6, 12)
    x, y = vertices(page.of_class("ecg found")[6]["d"]).T
    first, last = (int(each["d"][1:].split()[0]) / paper.MM for each in page.of_class("mark")[6:8])
    assert np.ptp(y[(x > first + 15) & (x < last - 8)]) < 2 < 8 < np.ptp(y)  # flat between the pause's marks
    assert page.text.index("Holter summary") < page.text.index("Trends")


def test_what_was_counted_in_vf_says_so(page, tmp_path):
    episodes = Episode("vt", 40, 46, value=196), Episode("vf", 46, 70)
    text = report(analysed(tmp_path, SimulatedEcg(Patient(leads=2, episodes=episodes), 80))).text
    assert re.search(r"Longest ventricular run: \d+ beats at \d+ bpm, in or near VF", text)
    assert "include waves of VF" in text
    assert not re.search("near VF|waves of VF", page.text)


@pytest.mark.parametrize("kind", ["pause", "asystole"])
@pytest.mark.parametrize(
    "stored", [{}, dict.fromkeys(("began_s", "value", "limit", "unit"))], ids=["now", "words alone"]
)
def test_the_length_of_a_pause_can_be_read_from_the_monitors_alarm(eventful, kind, stored):
    case = open_case(eventful)
    (alarm,) = (each for each in case.alarms if each.kind == kind)
    late = alarm._replace(cleared_s=alarm.cleared_s + 3, **stored)  # so that its times cannot give the length
    counts = Holter(made_case(200, late)).counts([(0, 200)])
    assert (counts.pauses, counts.longest_pause_s) == (1, pytest.approx(case.outline["rr_ms"].max() / 1000, abs=0.15))


def test_a_span_without_an_alarm_or_a_beat_still_shows_its_ecg(eventful):
    quiet = report(eventful, "--start", "20", "--duration", "20")
    assert (quiet.of_class("strip"), len(quiet.of_class("finding")), "Longest pause none" in quiet.text) == (
        [],
        4,
        True,
    )
    still = report(eventful, "--start", "121.5", "--duration", "1")
    assert ("At the start, 0:02:01" in still.text, "Fastest rate not measured" in still.text) == (True, True)


def test_a_long_qt_is_not_cropped(tmp_path):
    page = report(analysed(tmp_path, SimulatedEcg(Patient(leads=2, hr_bpm=42, qtc_ms=640), 100)))
    qt_ms = int(re.search(r"QT, ms \d+ (\d+)", page.text)[1])
    marks = [int(each["d"][1:].split()[0]) / paper.MM for each in page.of_class("mark") if each["d"].endswith("V1200")]
    onset_mm, _, end_mm = marks[-3:]
    assert (qt_ms > 690, "50 mm/s" in page.text, end_mm < 85) == (True, True, True)
    assert (end_mm - onset_mm) / 50 * 1000 == pytest.approx(qt_ms, abs=15)


def test_hours_go_by_the_clock_and_day_stands_against_night(tmp_path):
    day, night = ["750,380,N"] * 2400, ["1000,420,N"] * 5400
    night[100:102] = ["1000,,V"] * 2
    (tmp_path / "b.csv").write_text("\n".join(["rr_ms,qt_ms,label", *day, *night]))
    assert main(["analyze", str(tmp_path / "b.csv"), "--out", str(tmp_path)]) == 0
    text = report(tmp_path / "b").text
    assert ("day and night cannot be told apart" in text, " 1:00:00 1:00:00 3601 60 60 60 0 " in text) == (True, True)
    summary = json.loads((path := tmp_path / "b/summary.json").read_bytes())
    path.write_text(json.dumps(summary | {"start_time": "2027-01-15T21:29:59.5"}))
    text = report(tmp_path / "b").text
    for row in (
        "2027-01-15 21:30 0:30:00 2400 80 80 80 0 0.0 0 0 0 0 0.0 418",
        "2027-01-15 22:00 1:00:00 3600 60 60 60 2 0.1 1 0 0 0 0.0 420",
        "Day, 06:00 to 22:00 0:30:00 2400 80 80 80 0 ",
        "Night, 22:00 to 06:00 1:30:00 5400 60 60 60 2 ",
        "All 2:00:00 7800 60 65 80 2 ",
    ):
        assert row in text
