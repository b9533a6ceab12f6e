"""Pacemakers that do and do not capture, and chest compressions."""

import numpy as np
import pytest
from scipy.signal import butter, firwin, sosfilt

from qtvlive import Monitor
from qtvlive.sources.demo import Episode
from tests.watching import LETHAL, ecg_of, kinds, only, partners, timeline, watch

FINE_HZ = 5000
FILTERS = {
    "40 Hz": lambda pulses: sosfilt(butter(2, 40, fs=FINE_HZ, output="sos"), pulses),
    "150 Hz": lambda pulses: sosfilt(butter(2, 150, fs=FINE_HZ, output="sos"), pulses),
    "ringing": lambda pulses: np.convolve(pulses, firwin(1001, 55, window=("kaiser", 2), fs=FINE_HZ), "same"),
}


def spikes(times_s, seconds, fs, height_mv, seen_through="40 Hz"):
    pulses = np.zeros(seconds * FINE_HZ)
    pulses[np.rint(np.asarray(times_s) * FINE_HZ).astype(int)] = 1
    seen = FILTERS[seen_through](pulses)
    return height_mv * seen[:: FINE_HZ // fs, None] / seen.max()


def pushes(start_s, end_s, seconds, bpm=110, seed=0):
    random, time_s = np.random.default_rng(seed), np.arange(250 * seconds) / 250
    wave = sum(np.sin(2 * np.pi * (k * bpm / 60 * time_s + random.random())) / k**1.2 for k in range(1, 6))
    return (2 * wave / np.ptp(wave) * ((time_s > start_s) & (time_s < end_s)))[:, None]


@pytest.mark.parametrize("seen_through", FILTERS)
@pytest.mark.parametrize(("fs", "height_mv"), [(125, 1.5), (250, 0.4), (500, 5)])
def test_spikes_that_do_not_capture_are_no_beats_and_are_named(fs, height_mv, seen_through):
    samples = ecg_of(60, Episode("asystole", 30), fs=fs).samples
    run = watch(samples + spikes(np.arange(30.8, 60, 0.857), 60, fs, height_mv, seen_through), fs)
    assert run.beats_between(31, 60) == []
    assert (only(run, "asystole").raised_s < 35, only(run, "asystole").cleared_s) == (True, None)
    assert only(run, "no_capture").raised_s < 45
    assert {window.hr_bpm for window in run.windows if window.time_s > 35} == {None}


@pytest.mark.parametrize("seen_through", FILTERS)
def test_vf_is_found_under_large_spikes(seen_through):
    samples = ecg_of(50, Episode("vf", 30, value=0.3)).samples
    assert only(watch(samples + spikes(np.arange(30, 50, 0.857), 50, 250, 3, seen_through)), "vf").raised_s < 37


def test_a_dual_chamber_pacemaker_that_does_not_capture_is_named():
    times_s = np.add.outer(np.arange(30.8, 59, 0.6), [0, 0.18]).ravel()
    assert only(watch(ecg_of(60, Episode("asystole", 30)).samples + spikes(times_s, 60, 250, 1.5)), "no_capture")


def test_a_pacemaker_that_misses_some_beats_is_named_until_it_captures_again():
    ecg, missed = ecg_of(120, qrs="bundle_branch_block", hr_bpm=70), [30, 33, 36, 39]
    samples = ecg.samples.copy()
    for onset_s in ecg.beats.qrs_onset_s[missed]:
        part = samples[round(250 * onset_s) - 60 : round(250 * onset_s) + 130]
        part[:] = part[0] + np.random.default_rng(0).normal(0, 0.005, part.shape)
    run = watch(samples + spikes(ecg.beats.qrs_onset_s - 0.02, 120, 250, 1.5))
    alarm = only(run, "no_capture")
    assert alarm.began_s == pytest.approx(ecg.beats.qrs_onset_s[missed[0]], abs=0.1)
    assert alarm.cleared_s == pytest.approx(ecg.beats.time_s[missed[-1]] + 31, abs=1)
    assert {beat.label for beat in run.beats_between(10, 120)} == {"P"}


@pytest.mark.parametrize("seen_through", FILTERS)
def test_atrial_spikes_change_no_beat_and_no_qt(seen_through):
    ecg = ecg_of(60)
    plain, run = (
        watch(ecg.samples),
        watch(ecg.samples + spikes(ecg.beats.qrs_onset_s[1:] - 0.19, 60, 250, 2, seen_through)),
    )
    assert {beat.label for beat in partners(run, ecg)[0]} == {"N"}
    assert run.windows[-1].qt_ms == pytest.approx(plain.windows[-1].qt_ms, abs=5)
    assert not kinds(run)


def test_a_spike_on_the_end_of_the_t_wave_does_not_move_it():
    ecg = ecg_of(60)
    run = watch(ecg.samples + spikes(ecg.beats.t_end_s[:-2] + 0.04, 60, 250, 1.0))
    assert run.windows[-1].qt_ms == pytest.approx(watch(ecg.samples).windows[-1].qt_ms, abs=10)
    partners(run, ecg)


@pytest.mark.parametrize("shown_by", ["spikes", "markers", "nothing"])
def test_a_run_of_wide_beats_is_paced_if_spikes_or_markers_open_them(shown_by):
    ecg = ecg_of(70, *(Episode("vt", start, start + 7, 110) for start in (30, 50)))
    spikes_s, monitor = ecg.beats.qrs_onset_s[ecg.beats.label == "V"] - 0.01, Monitor(250)
    samples = ecg.samples + spikes(spikes_s, 70, 250, 0.4) * (shown_by == "spikes")
    markers = np.isin(np.arange(len(samples)), np.rint(250 * spikes_s)) & (shown_by == "markers")
    run = timeline(monitor, monitor.push(samples, paced=markers))
    labels = {beat.label for beat in run.beats_between(50.5, 56)}
    assert (labels, "vt" in kinds(run)) == (({"V"}, True) if shown_by == "nothing" else ({"P"}, False))


def test_vt_is_found_in_a_paced_patient_and_under_spikes_that_go_on():
    samples = ecg_of(60, Episode("vt", 30, 45, 160), qrs="paced").samples
    assert only(watch(samples + spikes(np.arange(30, 45, 0.857), 60, 250, 1)), "vt").raised_s < 35


@pytest.mark.parametrize(("bpm", "seed"), [(90, 0), (105, 1), (120, 2), (135, 3)])
def test_compressions_are_no_recovery_and_the_patients_own_beats_are(bpm, seed):
    run = watch(ecg_of(130, Episode("asystole", 40, 100)).samples + pushes(50, 97, 130, bpm, seed))
    assert 100 < only(run, "asystole").cleared_s < 104
    assert only(run, "compressions").raised_s < 55
    assert run.beats_between(55, 97) == []
    assert {window.hr_bpm for window in run.windows if 45 < window.time_s < 100} == {None}
    assert kinds(run) & LETHAL == {"asystole"}


@pytest.mark.parametrize(("reason", "ends"), [("", True), ("the monitor changed its lead", False)])
def test_only_a_person_can_have_such_waves_taken_for_beats(reason, ends):
    samples, monitor = ecg_of(120, Episode("asystole", 40)).samples + pushes(50, 120, 120), Monitor(250)
    events = monitor.push(samples[: 250 * 70]) + monitor.relearn(reason=reason) + monitor.push(samples[250 * 70 :])
    assert (timeline(monitor, events).alarm_spans("compressions")[0][1] < 71) == ends


def test_vf_does_not_end_when_compressions_hide_it():
    samples = ecg_of(100, Episode("vf", 30, 50), Episode("asystole", 50)).samples
    assert only(watch(samples + pushes(49, 100, 100)), "vf").cleared_s is None


@pytest.mark.parametrize(("qrs", "bpm"), [("rs", 110), ("bundle_branch_block", 100), ("bundle_branch_block", 45)])
def test_a_rhythm_of_another_shape_ends_asystole_within_ten_seconds(qrs, bpm):
    before, after = ecg_of(50, Episode("asystole", 40)).samples, ecg_of(30, qrs=qrs, hr_bpm=bpm).samples
    run = watch(np.vstack([before, after - after[0] + before[-1]]))
    assert only(run, "asystole").cleared_s < 60
    assert "compressions" not in kinds(run)


def test_a_marker_that_lies_on_a_qrs_takes_no_beat_out():
    """A GE monitor marks only the block, so its steepest sample stands for the spike."""
    ecg, monitor = ecg_of(60), Monitor(250)
    markers = np.isin(np.arange(len(ecg.samples)), np.rint(250 * ecg.beats.time_s) + 3)
    run = timeline(monitor, monitor.push(ecg.samples, paced=markers) + monitor.finish())
    partners(run, ecg)
    assert not kinds(run)
