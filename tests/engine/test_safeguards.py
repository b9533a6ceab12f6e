"""Each rule that overrides a classifier, shown against a classifier that is wrong."""

import numpy as np
import pytest

from qtvlive import Monitor
from qtvlive.engine.beats.history import RecentBeats
from qtvlive.engine.beats.safeguards import JUDGEMENTS, Unchanged, steadied
from qtvlive.engine.records import new_record
from qtvlive.sources.demo import Episode
from tests.engine.stubs import always
from tests.watching import ecg_of, kinds, only, partners, timeline, watch


def test_a_large_wave_that_repeats_is_a_beat_whatever_the_classifier_says():
    ecg = ecg_of(40)
    run = watch(ecg.samples, models=always(beat=0))
    partners(run, ecg, 5)
    assert not kinds(run)


def test_p_waves_in_a_standstill_are_no_beats_whatever_the_classifier_says():
    ecg = ecg_of(50, t_wave="flat")
    samples, last_s = ecg.samples.copy(), ecg.beats.time_s[ecg.beats.time_s < 30][-1]
    after_s = np.arange(len(samples)) / 250 - last_s
    p_waves = 0.15 * np.exp(-(((after_s % 2 - 1.6) / 0.03) ** 2)) + np.random.default_rng(0).normal(
        0, 0.002, len(samples)
    )
    samples[after_s > 0.1, 0] = p_waves[after_s > 0.1]
    run = watch(samples, models=always(beat=1))
    assert [beat.time_s for beat in run.beats if beat.time_s > last_s + 1] == []
    assert only(run, "asystole").cleared_s is None


@pytest.mark.parametrize("t_wave", ["upright", "inverted", "tall"])
def test_an_early_twin_of_a_narrow_qrs_is_conducted(t_wave):
    run = watch(ecg_of(60, Episode("pac", 20), t_wave=t_wave).samples)
    assert {beat.label for beat in run.beats_between(20, 60)} == {"N", "S"}


@pytest.mark.parametrize(("qrs", "label"), [("normal", "S"), ("bundle_branch_block", "V")])
def test_an_early_twin_of_a_narrow_qrs_is_conducted_whatever_the_classifier_says(qrs, label):
    run = watch(ecg_of(60, Episode("pac", 20), qrs=qrs).samples, models=always(pvc=1, pac=0))
    assert {beat.label for beat in run.beats_between(20, 60)} == {"N", label}


@pytest.mark.parametrize(("genuine", "expected"), [(0.6, {"vt"}), (0.4, set())])
def test_a_run_of_ventricular_beats_is_vt_only_if_it_is_no_artefact(genuine, expected):
    models = always(ventricular=0, fibrillating=0, genuine=genuine)
    assert kinds(watch(ecg_of(50, Episode("vt", 30, 32.8, 150)).samples, models=models)) == expected


@pytest.mark.parametrize(("bpm", "fibrillation"), [(280, True), (200, False)])
def test_flutter_is_fibrillation_whatever_the_classifier_says(bpm, fibrillation):
    flutter = np.sin(2 * np.pi * bpm / 60 * np.arange(5000) / 250)
    run = watch(np.r_[ecg_of(20).samples[:, 0], flutter], models=always(ventricular=1, fibrillating=0, genuine=0))
    assert ("vf" in kinds(run)) == fibrillation


@pytest.mark.parametrize(("height_mv", "fibrillation"), [(0.005, False), (0.3, True)])
def test_a_few_microvolts_are_no_fibrillation_whatever_the_classifier_says(height_mv, fibrillation):
    waves = height_mv * np.sin(2 * np.pi * 5 * np.arange(5000) / 250)
    run = watch(np.r_[ecg_of(20).samples[:, 0], waves], models=always(ventricular=1, fibrillating=1, genuine=0))
    assert any(start < 39 < end for start, end in run.alarm_spans("vf")) == fibrillation


def test_a_vf_whose_waves_fit_the_old_beat_for_a_moment_does_not_bring_back_the_old_verdict():
    history, unchanged = new_record(RecentBeats), new_record(Unchanged)
    history.templates[0].serial, history.count = 1, 7

    def judged(ventricular, own):
        for number in range(7):
            beat = history.recent[number]
            beat.position, beat.seen, beat.timed_by = 100 * number, True, own
        return steadied(unchanged, ventricular, history, 650.0)

    assert [judged(0.0, True) for _ in range(JUDGEMENTS)][-1] == 0
    assert judged(0.9, True) < 0.1
    assert (judged(0.9, False), judged(0.9, True)) == (0.9, 0.9)


def test_p_waves_just_after_a_relearning_are_no_beats_whatever_the_classifier_says():
    monitor, after_s = Monitor(250, models=always(beat=1)), np.arange(5000) / 250
    p_waves = 0.15 * np.exp(-(((after_s % 0.8 - 0.4) / 0.03) ** 2)) + np.random.default_rng(0).normal(0, 0.002, 5000)
    events = monitor.push(ecg_of(30, t_wave="flat").samples) + monitor.relearn() + monitor.push(p_waves)
    assert only(timeline(monitor, events), "asystole").cleared_s is None


def test_a_shape_that_is_being_learned_is_not_ventricular_whatever_the_classifier_says():
    samples = ecg_of(60, Episode("shape", 30, qrs="bundle_branch_block")).samples
    run = watch(samples, models=always(pvc=1, pac=0))
    assert 0 < sum(beat.label == "V" for beat in run.beats) <= 3
    assert {beat.label for beat in run.beats_between(50, 60)} == {"N"}
