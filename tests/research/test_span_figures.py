"""The Holter figures, HRV and the QT/RR relation, on beats whose answers are known."""

import math
import statistics
from itertools import accumulate, pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

from qtvlive.analysis import hrv
from qtvlive.analysis.holter import Holter
from qtvlive.analysis.span_figures import span_figures
from qtvlive.config import Config
from qtvlive.events import Beat, Window
from qtvlive.research.cohort import CohortRow
from qtvlive.research.compare import measure
from qtvlive.research.references import References
from qtvlive.series import analyze_beats
from qtvlive.store.absences import Absence
from qtvlive.store.case import Segment
from qtvlive.store.corrections import AddBeat, Exclude, Verdict
from qtvlive.store.frames import column, during, events_of, frame_of, joined
from tests.research.made import alarm, beat, made_case


def beats_of(rr_ms, labels=None, qt_ms=None):
    labels, qt_ms = labels or "N" * len(rr_ms), [400.0] * len(rr_ms) if qt_ms is None else qt_ms
    rows = zip(accumulate(rr_ms), labels, rr_ms, qt_ms, strict=True)
    return [beat(at_ms / 1000, label, float(rr), qt, label == "N") for at_ms, label, rr, qt in rows]


def figures_of(beats, end_s=None, alarms=(), windows=(), **facts):
    case = made_case(end_s or beats[-1].time_s, *beats, *alarms, *windows, **facts)
    return span_figures(Holter(case), case.span)


def windows_of(beats, config=None):
    return [event for event in analyze_beats(beats, config or Config()) if isinstance(event, Window)]


def modulated(rr_at, length_s):
    rr_ms, time_s = [], 0.0
    while time_s < length_s:
        rr_ms.append(rr_at(time_s))
        time_s += rr_ms[-1] / 1000
    return rr_ms


@pytest.mark.parametrize("points", [4, 300])
def test_the_spline_is_that_of_scipy(points):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0.3, 3, points).cumsum(), rng.normal(800, 50, points)
    at = np.linspace(x[0] - 0.2, x[-1] + 0.2, 1000).reshape(2, -1)
    np.testing.assert_allclose(hrv.cubic_spline(x, y, at), CubicSpline(x, y)(at), rtol=1e-10)


def test_the_usual_interval_is_the_rolling_median_of_pandas(monkeypatch):
    monkeypatch.setattr(hrv, "_BEATS_AT_A_TIME", 70)
    rng = np.random.default_rng(0)
    nn_ms = np.where(rng.random(300) < np.linspace(0, 1.2, 300), np.nan, rng.normal(800, 50, 300))
    expected = pd.Series(nn_ms).rolling(11, min_periods=1, center=True).median()
    np.testing.assert_array_equal(hrv._usual_ms(nn_ms), expected)


def test_a_table_gives_back_exactly_the_events_that_went_in():
    beats = beats_of([812.37] * 23, "NVNSN" * 4 + "PQN", [None, 400.1234567, 410.0] * 7 + [None, None])
    table = joined([frame_of(Beat, part) for part in (beats[:3], [], beats[3:])])
    again = events_of(Beat, table)
    assert [list(map(type, each)) for each in again] == [list(map(type, each)) for each in beats]
    assert (again, events_of(Beat, during(table, (beats[1].time_s, beats[4].time_s)))) == (beats, beats[1:4])


def test_ventricular_beats_are_counted_alone_in_couplets_and_in_runs():
    labels = "VNNVVNNVVVNNSNVVVVVNNNVV"
    rr_ms = [400 if label == "V" else 1000 for label in labels]
    rr_ms[-1] = 2500  # two ventricular beats so far apart are no couplet
    values = figures_of(beats_of(rr_ms, labels)).values
    names = ("pvcs", "couplets", "runs", "longest_run_beats", "supraventricular_beats", "pauses", "longest_pause_s")
    assert [values[name] for name in names] == [13, 1, 2, 5, 1, 1, 2.5]
    assert (values["pvc_burden"], values["mean_hr_bpm"]) == pytest.approx((100 * 13 / 24, 60_000 * 24 / sum(rr_ms)))


def test_a_run_of_three_gives_the_fastest_rate_though_no_window_shows_it():
    beats = beats_of([700] * 20 + [450, 306, 306, 1100] + [700] * 20, "N" * 20 + "VVV" + "N" * 21)
    values = figures_of(beats, windows=[Window(10.0, hr_bpm=87.0)]).values
    assert (round(values["max_hr_bpm"]), values["min_hr_bpm"]) == (196, pytest.approx(75))


@pytest.mark.parametrize("kind", ["noise", "lead_off", "vf"])
def test_missed_and_extra_beats_in_unreadable_ecg_are_no_extremes_unless_an_alarm_quotes_them(kind):
    beats = beats_of([1000] * 20 + [200] * 5 + [4000] + [1000] * 20)
    values = figures_of(beats, alarms=[alarm(kind, 20.0, 25.0)]).values
    assert [values[name] for name in ("min_hr_bpm", "max_hr_bpm", "pauses")] == [60, 60, 0]
    assert values["analysable_percent"] == pytest.approx(100 if kind == "vf" else 100 * 40 / 45)
    quoted = figures_of(beats, alarms=[alarm(kind, 20.0, 25.0), alarm("vt", 21.0, 22.0), alarm("brady", 28.0, 29.0)])
    assert (quoted.values["max_hr_bpm"], quoted.values["min_hr_bpm"]) == pytest.approx((300, 240 / 7))


def test_a_standstill_that_no_beat_ends_is_the_longest_pause_up_to_where_the_data_stop():
    beats, alarms = (
        beats_of([1000] * 20),
        [alarm(*each)._replace(began_s=20.0) for each in (("pause", 23.0), ("asystole", 24.0))],
    )
    values = figures_of(beats, 50.0, alarms=alarms).values
    assert (values["pauses"], values["longest_pause_s"]) == (1, 30)
    assert (
        figures_of(beats, 50.0, alarms=alarms, unrecorded=[Absence(32.0, 50.0, "not_monitored")]).values[
            "longest_pause_s"
        ]
        == 12
    )


def test_a_pause_is_as_long_as_its_alarm_says_unless_a_reviewer_overruled_that(tmp_path):
    beats = beats_of([1000] * 20 + [2500, 2500] + [1000] * 20, "N" * 20 + "Q" + "N" * 21)
    told = alarm("pause", 23.0, 25.4)._replace(detail="no QRS for 5.0 s")

    def pauses(name, *corrections):
        (folder := tmp_path / name).mkdir()
        facts = {"alarms": [told], "segments": [Segment((0.0, 45.0), None, folder=folder)]}
        for correction in corrections:
            made_case(45.0, segments=facts["segments"]).correct(correction, "R1")
        values = figures_of(beats, **facts).values
        return values["pauses"], values["longest_pause_s"]

    assert (pauses("as raised"), pauses("false", Verdict(23.0, "pause", "false"))) == ((1, 5), (2, 2.5))
    assert pauses("excluded", Exclude(19.0, 26.0)) == (0, None)
    del beats[20]
    beats[20] = beats[20]._replace(rr_ms=5000.0)
    assert (pauses("missed"), pauses("added", AddBeat(22.5, "Q"))) == ((1, 5), (2, 2.5))


def test_hrv_follows_its_definitions_and_takes_no_difference_across_an_ectopic_beat():
    rr_ms = np.random.default_rng(0).normal(800, 40, 400).round().tolist()
    rr_ms[100:102], rr_ms[300] = (650, 950), 1600  # a PVC, and a beat that was missed
    values = figures_of(beats_of(rr_ms, "N" * 100 + "V" + "N" * 299)).values
    runs = rr_ms[:100], rr_ms[102:300], rr_ms[301:]
    pairs = [pair for run in runs for pair in pairwise(run)]
    expected = {
        "nn_intervals": 397,
        "sdnn_ms": statistics.stdev(rr for run in runs for rr in run),
        "rmssd_nn_ms": math.sqrt(statistics.mean((b - a) ** 2 for a, b in pairs)),
        "pnn50": 100 * statistics.mean(abs(b - a) > 50 for a, b in pairs),
        "sd1_ms": statistics.stdev((b - a) / math.sqrt(2) for a, b in pairs),
        "sd2_ms": statistics.stdev((b + a) / math.sqrt(2) for a, b in pairs),
    }
    assert {name: values[name] for name in expected} == pytest.approx(expected)


def test_sdann_is_the_spread_of_the_five_minute_means():
    values = figures_of(beats_of([600] * 500 + [750] * 400 + [1000] * 300 + [800] * 20)).values
    assert values["sdann_ms"] == pytest.approx(statistics.stdev([600, 750, 1000]), rel=0.01)


@pytest.mark.parametrize("hole_s", [0, 40, 1e9])
def test_a_sine_has_half_its_squared_amplitude_in_its_band_also_around_a_hole(hole_s):
    rr_ms = modulated(lambda s: 800 + 40 * math.sin(math.tau * 0.1 * s) + 20 * math.sin(math.tau * 0.25 * s), 900)
    beats = beats_of(rr_ms)
    beats[500:] = [each._replace(time_s=each.time_s + hole_s) for each in beats[500:]]
    values = figures_of(beats).values
    assert [values[name] for name in ("lf_ms2", "hf_ms2", "lf_hf")] == pytest.approx([800, 200, 4], rel=0.03)


@pytest.mark.parametrize(
    ("count", "changes", "name", "reason"),
    [
        (50, {}, "sdnn_ms", "under 60 s"),
        (150, {}, "lf_ms2", "need 150 s"),
        (600, {}, "sdann_ms", "3 stretches of five minutes"),
        (600, {"rhythm": "AF"}, "sdnn_ms", "atrial fibrillation"),
        (600, {"label": "P"}, "sd1_ms", "paced rhythm"),
        (600, {}, "lf_hf", "RR does not vary"),
        (600, {}, "qt_rr_slope", "too steady"),
        (600, {"rhythm": "AF"}, "qtci_ms", "too few usable beats outside AF"),
        (600, {"qt_ms": None}, "qtc_ms", "no QTc was measured"),
        (0, {}, "mean_hr_bpm", "there are no beats"),
    ],
)
def test_a_figure_that_cannot_be_computed_is_absent_with_its_reason(count, changes, name, reason):
    figures = figures_of([each._replace(**changes) for each in beats_of([800] * count)], 500.0)
    assert (figures.values[name], reason in figures.reasons[name], reason in figures.reason_text()) == (
        None,
        True,
        True,
    )


def test_the_minute_before_af_is_named_is_left_out_of_hrv():
    rr_ms = [800] * 400 + [650, 950] * 40
    beats = [each._replace(rhythm="AF" if each.time_s > 360 else "sinus") for each in beats_of(rr_ms)]
    assert figures_of(beats).values["sdnn_ms"] == 0


def lagging(lag_s=50.0, noise_ms=1.0):
    """QT is 410 ms at 60 bpm, and goes with RR to the power of 0.45."""
    rng = np.random.default_rng(0)
    rr_ms = modulated(lambda s: (950 if s // 240 % 2 else 700) + rng.normal(0, 20), 2400)
    felt = accumulate(rr_ms, lambda felt, rr: felt + (rr - felt) * (1 - math.exp(-rr / 1000 / lag_s)))
    return beats_of(rr_ms, qt_ms=[410 * (rr / 1000) ** 0.45 + rng.normal(0, noise_ms) for rr in felt])


@pytest.mark.parametrize("lag_s", [20, 50])
def test_the_qt_rr_relation_finds_the_lag_the_slope_and_the_qt_at_60_bpm(lag_s):
    values = figures_of(lagging(lag_s)).values
    assert (values["qt_lag_s"], values["qtci_ms"]) == (lag_s, pytest.approx(410, abs=1))
    assert values["qtci_exponent"] == pytest.approx(0.45, abs=0.01)
    assert values["qt_rr_slope"] == pytest.approx(410 * (0.95**0.45 - 0.7**0.45) / 250, rel=0.03)


def test_a_move_of_the_qt_marks_does_not_tilt_the_slope():
    beats = lagging()
    moved = [*beats[:340], beats[340]._replace(usable=False, reason="QT marks moved")]
    moved += [each._replace(qt_ms=each.qt_ms + 80) for each in beats[341:]]
    assert figures_of(moved).values["qt_rr_slope"] == pytest.approx(figures_of(beats).values["qt_rr_slope"], rel=0.01)


def test_no_individual_qtc_is_made_of_noise_and_no_lag_of_a_drift():
    noisy = figures_of(lagging(noise_ms=60))
    assert (noisy.values["qtci_ms"], "does not follow RR" in noisy.reasons["qtci_ms"]) == (None, True)
    slow = figures_of(lagging(250, 0.1))
    assert (slow.values["qt_lag_s"], "40 s is assumed" in slow.reasons["qt_lag_s"]) == (None, True)


def test_a_source_that_cannot_support_variability_gets_none():
    figures = figures_of(lagging(), no_variability="its clock has no crystal")
    assert {figures.reasons[name] for name in ("sdnn_ms", "qt_rr_slope")} == {"its clock has no crystal"}


@pytest.mark.parametrize("last", [{}, {"qt_ms": None, "usable": False, "reason": "noise"}])
def test_the_qtc_of_a_span_is_of_all_of_it_though_its_marks_moved_or_its_end_is_noisy(last):
    beats = beats_of([1000] * 480 + [600] * 200, qt_ms=[400.0] * 480 + [340.0] * 200)
    beats[480] = beats[480]._replace(usable=False, reason="QT marks moved")
    beats[-80:] = [each._replace(**last) for each in beats[-80:]]
    for correction in ("fridericia", "bazett"):
        config = Config().changed({"qt": {"correction": correction}})
        windows = windows_of(beats, config)
        sample = measure(made_case(600.1, *beats, *windows, config=config), References(), CohortRow("r"))
        for name in ("qt_ms", "qtc_ms"):
            assert sample.value(name) == pytest.approx(np.nanmean(column(windows, name)))
        assert 380 < sample.value("qt_ms") < 400
        assert "no QTc" not in (sample.reason or "")


def test_a_long_tachycardia_without_a_qt_does_not_lengthen_the_qtc_and_a_withheld_one_stays_so():
    beats = beats_of([1000] * 3000 + [350] * 9000, qt_ms=[400.0] * 3000 + [None] * 9000)
    values = figures_of(beats, windows=windows_of(beats)).values
    assert values["max_qtc_ms"] >= values["qtc_ms"] == pytest.approx(400, abs=12)
    assert figures_of(beats, windows=[Window(10.0, qt_ms=400.0)]).values["qtc_ms"] is None
