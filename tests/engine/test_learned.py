"""Hard cases that the trained models must get right by themselves, as no rule covers them."""

import numpy as np
import pytest

from qtvlive.sources.demo import Episode
from tests.watching import LETHAL, ecg_of, kinds, only, partners, watch


def test_a_huge_spike_is_no_beat():
    ecg = ecg_of(40, hr_bpm=50)
    samples, spike_s = ecg.samples.copy(), ecg.beats.time_s[25] + 0.7
    samples[:, 0] += 60 * np.sin(np.pi * np.clip((np.arange(len(samples)) / 250 - spike_s) / 0.04, -1, 1))
    assert not [beat for beat in watch(samples).beats if abs(beat.time_s - spike_s) < 0.1]


def test_a_known_shape_that_comes_just_when_it_is_due_is_a_beat_at_half_its_size():
    ecg = ecg_of(40, qrs="paced")
    samples = ecg.samples - np.median(ecg.samples)
    for onset in np.rint(250 * ecg.beats.qrs_onset_s[20::4]).astype(int):
        samples[onset - 5 : onset + 120] /= 2
    partners(watch(samples), ecg)


@pytest.mark.parametrize("bpm", [135, 160, 210, 230])
def test_a_heart_that_has_only_been_wide_and_fast_is_in_vt(bpm):
    run = watch(ecg_of(40, Episode("vt", 0, value=bpm)).samples[2500:])
    assert min(alarm.raised_s for alarm in run.alarms if alarm.kind in ("vt", "vf")) < 10


@pytest.mark.parametrize(("qrs", "bpm"), [("bundle_branch_block", 108), ("normal", 150)])
def test_a_heart_that_has_only_been_wide_or_fast_is_not(qrs, bpm):
    assert not kinds(watch(ecg_of(40, qrs=qrs, hr_bpm=bpm).samples)) & LETHAL


def test_separate_complexes_of_one_shape_are_no_fibrillation():
    run = watch(ecg_of(60, Episode("vt", 30, value=170)).samples)
    assert (only(run, "vt").cleared_s, "vf" in kinds(run)) == (None, False)


def test_a_long_slow_run_is_believed():
    assert "vt" in kinds(watch(ecg_of(50, Episode("vt", 30, 38, 110)).samples))
