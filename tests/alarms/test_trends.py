"""The alarms that are judged once a window: the QT-RR warnings, QTc and ectopy."""

import json

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from qtvlive import Config, Monitor
from qtvlive.series import analyze_beats, beats_from_intervals
from qtvlive.sources.demo import Episode
from tests.watching import Run, ecg_of, kinds, only, timeline, watch

FS = 125


def run_of(seconds, *episodes, **patient):
    monitor = Monitor(FS)
    return timeline(monitor, monitor.push(ecg_of(seconds, *episodes, fs=FS, **patient).samples)), monitor


def test_a_steady_patient_raises_nothing_and_can_be_judged():
    run, monitor = run_of(1500)
    assert (kinds(run), monitor.status().cannot_judge, monitor.status().baseline_progress) == (set(), None, 1)


def test_a_labile_qt_raises_both_warnings_with_evidence_and_they_clear():
    run, monitor = run_of(2700, Episode("lability", 800, 1700))
    for kind in ("pre_vt_drift", "pre_vt_pattern"):
        alarm = only(run, kind)
        assert 900 < alarm.raised_s < 1500 < 1800 < alarm.cleared_s < 2500
        assert all(f"{name} " in alarm.detail for name in ("NN", "PN", "QTVI", "jitter", "floor"))
        assert (alarm.detail.count("(baseline"), "ended" in alarm.detail) == (5, False)
    assert monitor.status().baseline.qt_jitter_ms < 1.5  # it held still during the alert


@pytest.mark.parametrize("loss", ["gap", "leads off", "gap in a table"])
@pytest.mark.parametrize(
    ("kind", "episode"),
    [
        ("pre_vt_pattern", Episode("lability", 800)),
        ("pre_vt_drift", Episode("lability", 800)),
        ("ectopy_surge", Episode("pvc", 1300, value=20)),
    ],
)
def test_without_an_ecg_no_warning_is_raised_and_its_wait_is_paused(kind, episode, loss):
    samples = ecg_of(1700, episode, fs=FS).samples

    def alarm_with(lost_s, from_s=0):
        monitor, cut = Monitor(FS), round(from_s * FS)
        events = monitor.push(samples[:cut])
        events += monitor.push(np.full(lost_s * FS, np.nan)) if loss == "leads off" else monitor.skip(lost_s * FS)
        run = timeline(monitor, events + monitor.push(samples[cut:]))
        return only(timeline(monitor, analyze_beats(run.beats)) if loss == "gap in a table" else run, kind)

    usual = alarm_with(0)
    assert usual.began_s == pytest.approx(usual.raised_s - 60)
    assert alarm_with(40, usual.raised_s - 25).raised_s == pytest.approx(usual.raised_s + 40)


def test_a_gap_that_has_only_just_begun_raises_no_rhythm_check():
    samples = ecg_of(300, Episode("vt", 30, value=70), fs=FS, hr_bpm=60).samples
    monitor, due_s = Monitor(FS), only(watch(samples, FS), "rhythm_check").raised_s
    events = monitor.push(samples[: round((due_s - 0.3) * FS)]) + monitor.skip(60 * FS)
    assert "rhythm_check" not in kinds(timeline(monitor, events))


def test_noise_fakes_the_pattern_but_raises_no_warning():
    run, monitor = run_of(1800, Episode("noise", 800, value=0.07))
    assert run.windows[-1].qtrr_nn + run.windows[-1].qtrr_pn > 35
    assert not kinds(run) & {"pre_vt_drift", "pre_vt_pattern"}
    assert "noise floor" in monitor.status().cannot_judge


def test_at_a_fixed_rate_drift_rests_on_jitter():
    run, monitor = run_of(1600, Episode("lability", 800), hrv=0)
    assert kinds(run) == {"pre_vt_drift"}
    assert "too steady" in monitor.status().cannot_judge


def test_atrial_fibrillation_cannot_be_judged():
    run, monitor = run_of(1200, Episode("af", 0, value=80), lability_ms=8)
    assert not kinds(run) & {"pre_vt_drift", "pre_vt_pattern"}
    assert monitor.status().cannot_judge == "atrial fibrillation"


def test_a_warning_that_loses_its_data_does_not_end_as_recovered():
    run, monitor = run_of(1700, Episode("lability", 800), Episode("lead_off", 1600))
    alarm = only(run, "pre_vt_drift")
    assert 1655 < alarm.cleared_s < 1675
    assert "cannot be judged" in alarm.detail
    assert monitor.status().cannot_judge.startswith("no pair for")


def test_a_baseline_can_be_reset_and_restored():
    _, monitor = run_of(1500, Episode("lability", 800))
    state, baseline = json.loads(json.dumps(monitor.baseline_state())), monitor.status().baseline
    cleared, news = monitor.reset_baseline()
    assert (news.kind, f"QTc was {baseline.qtc_ms:.0f} ms" in news.detail) == ("baseline_changed", True)
    assert (cleared.kind, cleared.detail.endswith("baseline reset")) == ("pre_vt_drift", True)
    assert (monitor.status().baseline.qtrr_nn, monitor.status().baseline_progress) == (None, 0)
    resumed = Monitor(FS)
    resumed.restore_baseline(state)
    assert resumed.status().baseline.qtrr_nn == baseline.qtrr_nn
    assert "pre_vt_drift" in kinds(timeline(resumed, resumed.push(ecg_of(400, fs=FS, lability_ms=8).samples)))


def test_a_long_qtc_alarms_after_five_minutes():
    run, _ = run_of(2200, Episode("qtc", 800, 1600, 530, ramp_s=60))
    for kind in ("qtc_high", "qtc_rise"):
        assert 1100 < only(run, kind).raised_s < 1300 < 1600 < only(run, kind).cleared_s < 2200


def test_with_a_wide_qrs_the_limit_applies_to_the_adjusted_qtc():
    run, _ = run_of(1400, Episode("qtc", 800, value=540, ramp_s=60), qrs="bundle_branch_block", qtc_ms=460)
    before = run.windows[70]
    assert before.qtc_ms > 500 > before.qtc_adjusted_ms == pytest.approx(460, abs=15)
    assert before.jtc_ms == pytest.approx(before.qtc_ms - before.qrs_ms)
    assert kinds(run) == {"qtc_rise", "qtc_high"}
    assert (only(run, "qtc_high").raised_s > 1100, "adjusted QTc" in only(run, "qtc_high").detail) == (True, True)


def test_leads_off_do_not_end_a_qtc_alarm():
    run, _ = run_of(1400, Episode("lead_off", 500), qtc_ms=540)
    assert kinds(run) == {"qtc_high", "lead_off"}
    assert only(run, "qtc_high").cleared_s is None


@pytest.mark.parametrize(
    ("patient", "reason"), [({"t_wave": "flat"}, "small T wave"), ({"hr_bpm": 165}, "rate over 150")]
)
def test_ten_minutes_without_qt_is_an_alarm_with_the_reason(patient, reason):
    alarm = only(watch(ecg_of(620, fs=FS, **patient).samples, FS), "qt_unavailable")
    assert (round(alarm.raised_s), alarm.detail.endswith(reason)) == (600, True)


@pytest.mark.parametrize(("usual", "later", "surges"), [(0, 10, True), (2, 15, True), (12, 15, False), (0, 2, False)])
def test_ectopy_is_judged_against_the_patients_own_hours(usual, later, surges):
    per_min = np.where(np.arange(7200) < 5400, usual, later)
    labels = np.where(np.diff((per_min / 60).cumsum() // 1, prepend=0) > 0, "V", "N")
    events = analyze_beats(beats_from_intervals(np.full(7200, 1000), np.full(7200, 400), labels))
    spans = Run(events, 7200).alarm_spans("ectopy_surge")
    assert [5400 < start < 5800 for start, _ in spans] == [True] * surges


def wobbling(samples, depth, from_s=800):
    """As a tape whose speed varies by this share."""
    time_s = np.arange(len(samples)) / FS
    lag_s = depth * np.sin(2 * np.pi * 0.37 * time_s) / (2 * np.pi * 0.37) * (time_s > from_s)
    return make_interp_spline(time_s, samples)((time_s + lag_s).clip(0, time_s[-1]))


def test_a_periodic_timing_error_is_measured_and_explains_the_zone_but_raises_no_warning():
    samples = wobbling(ecg_of(1700, fs=FS).samples, 0.03)
    run = watch(samples, FS)
    last = run.windows[-1]
    assert not kinds(run)
    assert (last.in_zone, "periodic timing error" in last.zone_note) == (True, True)
    assert (last.periodic_hz, last.qt_periodic_ms) == (
        pytest.approx(0.37, abs=0.002),
        pytest.approx(last.qt_jitter_ms, rel=0.1),
    )
    assert (run.windows[70].in_zone, run.windows[70].qt_periodic_ms < 0.7) == (False, True)
    assert kinds(watch(samples, FS, Config().with_preset("paper"))) >= {"pre_vt_pattern"}


def test_true_lability_on_top_of_a_mild_periodic_error_still_warns():
    run = watch(wobbling(ecg_of(1600, Episode("lability", 800), fs=FS).samples, 0.006), FS)
    assert kinds(run) == {"pre_vt_drift", "pre_vt_pattern"}
    assert run.windows[-1].zone_note is None


def test_a_qt_that_only_follows_a_lively_rr_is_no_pattern():
    random = np.random.default_rng(0)
    rr = random.normal(900, 40, 900)
    events = analyze_beats(beats_from_intervals(rr, 400 + 0.15 * (rr - 900) + random.normal(0, 1, 900)))
    run = Run(events, 800)
    assert (kinds(run), run.windows[-1].in_zone, "QT follows RR" in run.windows[-1].zone_note) == (set(), True, True)
