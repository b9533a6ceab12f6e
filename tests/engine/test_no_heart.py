"""Signals that no heart makes are named, and are never learned, timed or alarmed on."""

import numpy as np
import pytest
from scipy import signal

from qtvlive.sources.demo import Episode
from qtvlive.store.frames import column
from tests.watching import ecg_of, kinds, only, partners, watch

FS = 250


def generated(kind, hz, fs=FS, seconds=30):
    phase = 2 * np.pi * hz * np.arange(seconds * fs) / fs
    waves = {"square": signal.square(phase), "pulse": signal.square(phase, 0.2), "sine": np.sin(phase)}
    waves |= {"triangle": signal.sawtooth(phase, 0.5), "sawtooth": signal.sawtooth(phase)}
    waves["drooping"] = signal.lfilter(*signal.butter(1, 0.5, "high", fs=fs), waves["square"])
    return waves[kind] / 2


@pytest.mark.parametrize("fs", [128, 500])
@pytest.mark.parametrize("noise_mv", [0, 0.005])
@pytest.mark.parametrize(
    ("kind", "hz", "named"),
    [
        ("square", 2, "square"),
        ("square", 1, "square"),
        ("pulse", 1, "square"),
        ("drooping", 2, "square"),
        ("triangle", 2, "triangle"),
        ("sawtooth", 1, "sawtooth"),
        ("sine", 10, "sine"),
    ],
)
def test_a_test_signal_is_named_and_the_ecg_after_it_is_measured_as_if_alone(kind, hz, named, noise_mv, fs):
    wave, ecg = generated(kind, hz, fs), ecg_of(40, fs=fs)
    wave += np.random.default_rng(0).normal(0, noise_mv, len(wave))
    run = watch(np.r_[wave, ecg.samples[:, 0]], fs)
    assert (kinds(run), named in run.alarms[-1].detail, run.beats[0].time_s > 30) == ({"lead_off"}, True, True)
    assert ({beat.label for beat in run.beats}, len(run.beats) > len(ecg.beats.time_s) - 5) == ({"N"}, True)
    assert np.nanmedian(column(run.beats, "qt_ms")) == pytest.approx(np.median(ecg.beats.qt_ms), abs=15)


@pytest.mark.parametrize("kind", ["square", "triangle"])
@pytest.mark.parametrize("leads", [1, 2])
def test_a_test_signal_in_the_middle_raises_no_patient_alarm_and_leaves_another_lead_at_work(kind, leads):
    ecg = ecg_of(90, leads=leads)
    samples = ecg.samples.copy()
    samples[30 * FS : 60 * FS, 0] = generated(kind, 2)
    run = watch(samples)
    assert kinds(run) == ({"lead_off"} if leads == 1 else set())
    partners(run, ecg, 63 if leads == 1 else 33)


def test_a_lead_off_alarm_is_named_once_the_lead_turns_out_to_hold_a_test_signal():
    run = watch(np.r_[np.full(5 * FS, np.nan), np.full(FS // 4, -0.5), generated("square", 2.8)])
    assert "square wave" in only(run, "lead_off").detail


@pytest.mark.parametrize("noise_uv", [0.3, 1, 3])
def test_a_few_microvolts_of_noise_are_no_patient(noise_uv):
    noise = np.random.default_rng(0).normal(0, noise_uv / 1000, (60 * FS, 3)) + np.array([0.04, 1.8, 0.2])
    for samples in (noise, np.r_[ecg_of(30, leads=3).samples, np.full((5 * FS, 3), np.nan), noise]):
        run = watch(samples)
        assert (kinds(run), "few µV" in run.alarms[-1].detail, run.alarms[-1].cleared_s) == ({"lead_off"}, True, None)


def test_a_few_microvolts_in_the_shape_of_vf_are_asystole_after_beats_and_never_vf():
    faint = ecg_of(60, Episode("vf", 0), noise_mv=0, wander_mv=0).samples / 100
    assert kinds(watch(np.r_[ecg_of(30).samples, faint])) == {"pause", "asystole"}


@pytest.mark.parametrize("kind", ["vf", "asystole"])
def test_an_ecg_in_volts_is_as_small_but_still_alarms(kind):
    assert only(watch(ecg_of(60, Episode(kind, 30)).samples / 1000), kind).cleared_s is None


def test_flutter_that_the_amplifier_clips_is_no_square_wave():
    flutter = np.clip(4 * generated("sine", 4.5), -0.5, 0.5) + np.random.default_rng(0).normal(0, 0.005, 30 * FS)
    assert only(watch(np.r_[ecg_of(20).samples[:, 0], flutter]), "vf").cleared_s is None


def test_asystole_on_a_drifting_baseline_is_no_triangle_wave():
    samples = ecg_of(60, Episode("asystole", 30), wander_mv=0, noise_mv=0.001).samples[:, 0]
    assert kinds(watch(samples + 0.06 * np.maximum(np.arange(60 * FS) / FS - 30, 0))) == {"pause", "asystole"}
