"""A gap costs the same whatever its length, from the monitor to the report."""

import csv
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qtvlive import Alarm, Beat, Config, InputError, Monitor, Window
from qtvlive import monitor as monitor_module
from qtvlive.cli import main
from qtvlive.engine.facade import Engine
from qtvlive.research.respiration import read_respiration
from qtvlive.research.spectrum import spectra_by_span
from qtvlive.series import beats_from_intervals, window_of
from qtvlive.sources.base import SourceOptions
from tests.research.made import made_case
from tests.sources.formats.files import ecg_mv, write_wfdb
from tests.watching import ecg_of

SHORT = Config.from_dict({"window": {"length_s": 200, "step_s": 7.3}})
HUGE = 10**14


def around(gaps, fs=250, config=None):
    """The events of an ECG, of the gaps after it, and of the same ECG again."""
    samples, monitor = ecg_of(40, fs=fs).samples, Monitor(fs, 1, config)
    before = monitor.push(samples)
    during = [event for gap in gaps for event in monitor.skip(gap) + monitor.push([])]
    return before, during, monitor.push(samples) + monitor.finish()


def of(kind, events):
    return [event for event in events if isinstance(event, kind)]


@pytest.mark.parametrize("gap", [72 * 3600 * 250, HUGE])
def test_a_long_gap_takes_bounded_work_and_the_beats_after_it_are_timed_rightly(monkeypatch, gap):
    advance, taken = Engine.advance, []

    def counted(*arguments):
        taken.append(advance(*arguments))
        assert sum(taken) < 250 * 300
        return taken[-1]

    monkeypatch.setattr(Engine, "advance", counted)
    before, during, after = around([gap])
    assert [window.time_s for window in of(Window, during)] == list(range(50, 660, 10))
    assert (of(Window, during)[-1].pairs, of(Alarm, during + after)) == (0, [])
    resumed_s = 40 + gap / 250
    assert [window.time_s - resumed_s for window in of(Window, after)] == [10, 20, 30, 40]
    early = [beat for beat in of(Beat, before) if 20 < beat.time_s < 38]
    late = [beat for beat in of(Beat, after) if 20 < beat.time_s - resumed_s < 38]
    assert [beat.time_s - resumed_s for beat in late] == pytest.approx([beat.time_s for beat in early], abs=0.002)
    assert [beat.qt_ms for beat in late] == pytest.approx([beat.qt_ms for beat in early], abs=6)
    assert of(Beat, after)[0].rr_ms is None


def test_a_gap_that_no_window_outlasts_gives_the_events_of_one_that_is_run_through(monkeypatch):
    gaps = [250 * 120], [250 * 120 + 16 * 4096]  # the second leaves the hops where they were
    leaping = [around(gap) for gap in gaps]
    monkeypatch.setattr(monitor_module, "SETTLED_S", 1e6)
    running = [around(gap) for gap in gaps]
    assert leaping[0] == running[0]
    assert leaping[1][1] == running[1][1]
    assert [beat[:3] for beat in of(Beat, leaping[1][2])] == [
        pytest.approx(beat[:3], abs=0.011) for beat in of(Beat, running[1][2])
    ]


@settings(max_examples=15)
@given(st.sampled_from([250, 513.625]), st.sampled_from([70_000, 200_000, HUGE]), st.lists(st.integers(0, 130_000)))
def test_how_a_gap_is_cut_up_changes_no_event(fs, gap, places):
    cuts = sorted({0, gap, *(min(place, gap) for place in places), *(max(gap - place, 0) for place in places)})
    assert around([last - first for first, last in pairwise(cuts)], fs, SHORT) == around([gap], fs, SHORT)


def test_a_gap_that_no_time_could_follow_is_refused_and_so_is_one_after_the_end():
    monitor = Monitor(250)
    with pytest.raises(InputError, match="too long"):
        monitor.skip(10**30)
    monitor.skip(HUGE)
    monitor.finish()
    with pytest.raises(InputError, match="has finished"):
        monitor.skip(1)


@pytest.fixture
def record(tmp_path):
    write_wfdb(tmp_path, ecg_mv(40, leads=2), names=["II", "RESP"], name="part")
    (tmp_path / "all.hea").write_text(f"all/3 2 250 0 10:00:00 01/02/2024\npart 10000\n~ {HUGE}\npart 10000\n")
    return tmp_path / "all"


def test_a_record_with_a_huge_null_segment_is_analysed_reported_and_read_back(record, tmp_path):
    assert main(["analyze", str(record), "--out", str(tmp_path / "out")]) == 0
    assert main(["report", str(tmp_path / "out/all")]) == 0
    assert main(["analyze", str(tmp_path / "out/all/beats.csv"), "--out", str(tmp_path / "out")]) == 0
    for folder in ("all", "beats"):
        with (tmp_path / "out" / folder / "windows.csv").open() as file:
            times_s = [float(row["time_s"]) for row in csv.DictReader(file)]
        assert len(times_s) < 75
        assert times_s[-1] == HUGE / 250 + 80


def test_respiration_is_unknown_in_a_huge_gap_and_goes_on_after_it(record):
    values = read_respiration(str(record), SourceOptions()).at(np.array([10, 1e6, HUGE / 250 + 50]))
    assert values[0] == pytest.approx(values[2], abs=1e-3)
    assert np.isnan(values[1])


def test_a_span_with_a_huge_gap_has_its_indices_and_spectra():
    early = beats_from_intervals(np.full(200, 1000), np.random.default_rng(0).normal(400, 3, 200))
    beats = [*early, *(beat._replace(time_s=beat.time_s + 4e11) for beat in early)]
    window = window_of(beats)
    assert (window.time_s, window.qt_periodic_ms is None) == (4e11 + 200, False)
    assert window.sdqt_ms == pytest.approx(window_of(early).sdqt_ms, rel=0.01)
    spectra = spectra_by_span(made_case(4e11 + 201, *beats), 250, ["kept"])
    assert [span for span, _ in spectra] == [(0, 250), (250, 4e11), (4e11, 4e11 + 201)]
