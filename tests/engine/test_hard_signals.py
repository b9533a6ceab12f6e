"""Signals that have broken other ECG tools."""

import numpy as np
import pytest

from qtvlive import Config, Monitor
from qtvlive.sources.demo import Episode
from qtvlive.store.frames import column
from tests.watching import LETHAL, ecg_of, kinds, only, partners, qt_errors_ms, watch


def assert_same(run, other, start_s=25, time_ms=1.0, qt_ms=2.0):
    beats, others = (each.beats_between(start_s, each.end_s - 1) for each in (run, other))
    assert len(beats) == len(others) > 20
    assert column(beats, "time_s") == pytest.approx(column(others, "time_s"), abs=time_ms / 1000)
    assert column(beats, "qt_ms") == pytest.approx(column(others, "qt_ms"), abs=qt_ms)


def test_timing_is_finer_than_a_sample():
    ecg = ecg_of(90, lability_ms=4)
    run = watch(ecg.samples)
    beats, due = partners(run, ecg, 25)
    assert np.std(column(beats, "rr_ms") - ecg.beats.rr_ms[due]) < 0.3
    assert np.std(qt_errors_ms(run, ecg)) < 0.8


@pytest.mark.parametrize(("method", "bias_ms", "gain"), [("shift", 10, 1), ("tangent", 35, 1), ("stretch", 10, 1.5)])
def test_each_qt_method_follows_true_changes(method, bias_ms, gain):
    """The simulated T wave moves as a whole, which a stretch can follow only by moving its end further."""
    ecg = ecg_of(120, lability_ms=6)
    run = watch(ecg.samples, config=Config.from_dict({"qt": {"method": method}}))
    beats, due = partners(run, ecg, 25)
    assert abs(qt_errors_ms(run, ecg).mean()) < bias_ms
    found, true = np.diff(column(beats, "qt_ms")), np.diff(ecg.beats.qt_ms[due])
    assert np.corrcoef(found, true)[0, 1] > 0.9
    assert found @ true / (true @ true) == pytest.approx(gain, abs=0.1)
    assert run.windows[-1].qt_floor_ms < run.windows[-1].qt_jitter_ms / 3


def test_an_inverted_lead_gives_the_same_beats():
    samples = ecg_of().samples
    assert_same(watch(samples), watch(-samples), time_ms=0.02, qt_ms=0.05)


@pytest.mark.parametrize("leads", [1, 3])
@pytest.mark.parametrize(
    "shape", [{"t_wave": "inverted"}, {"t_wave": "biphasic"}, {"t_wave": "tall"}, {"u_wave_mv": 0.1}, {"qtc_ms": 600}]
)
def test_every_shape_of_t_wave_has_its_end(shape, leads):
    ecg = ecg_of(leads=leads, hr_bpm=60, **shape)
    assert abs(qt_errors_ms(watch(ecg.samples), ecg)).max() < 15


def test_a_flat_t_wave_is_declined_with_a_reason():
    ecg = ecg_of(t_wave="flat")
    run = watch(ecg.samples)
    beats, _ = partners(run, ecg, 25)
    assert {(beat.qt_ms, beat.reason) for beat in beats} == {(None, "small T wave")}
    assert "small T wave" in run.windows[-1].reason


def test_rr_does_not_jump_between_an_equal_r_and_s():
    ecg = ecg_of(120, qrs="rs", noise_mv=0.02)
    beats, due = partners(watch(ecg.samples), ecg, 8)
    assert abs(column(beats, "rr_ms") - ecg.beats.rr_ms[due]).max() < 3


@pytest.mark.parametrize("change", [lambda x: 0.1 * x, lambda x: 10 * x, lambda x: x + 300])
def test_gain_and_offset_change_nothing(change):
    samples = ecg_of().samples
    assert_same(watch(samples), watch(change(samples)), time_ms=0.05, qt_ms=0.2)


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_mains_hum_changes_nothing(mains_hz):
    run = watch(ecg_of(hum_mv=0.5, mains_hz=mains_hz).samples)
    assert_same(watch(ecg_of().samples), run)
    assert ({beat.label for beat in run.beats}, kinds(run)) == ({"N"}, set())


@pytest.mark.parametrize("rails_mv", [None, (-0.6, 0.6)])
def test_clipped_r_waves_are_the_same_beats(rails_mv):
    ecg = ecg_of()
    assert abs(qt_errors_ms(watch(ecg.samples.clip(-0.6, 0.6), rails_mv=rails_mv), ecg)).max() < 15


@pytest.mark.parametrize(("scale", "words"), [(1e-3, "volts"), (1000, "ADC counts"), (1, None)])
def test_another_unit_works_and_is_named(scale, words):
    samples, monitor = ecg_of().samples, Monitor(250)
    monitor.push(scale * samples)
    assert words in monitor.status().scale_note if words else monitor.status().scale_note is None
    run = watch(scale * samples)
    assert_same(watch(samples), run)
    assert kinds(run) == set()


@pytest.mark.parametrize("nothing", [np.nan, 0.0, 512.0])
def test_learning_starts_when_the_signal_does(nothing):
    ecg = ecg_of(120)
    samples = ecg.samples.copy()
    samples[:15000] = nothing
    run = watch(samples)
    assert run.beats[0].time_s > 60
    assert abs(qt_errors_ms(run, ecg, 80)).max() < 15
    partners(run, ecg, 61)
    assert kinds(run) == {"lead_off"}
    assert (only(run, "lead_off").priority, round(only(run, "lead_off").cleared_s)) == ("high", 61)


@pytest.mark.parametrize("seconds", [0.1, 1.7, 6])
@pytest.mark.parametrize("nothing", [np.nan, np.inf, -np.inf, 0.0])
def test_beats_resume_after_a_hole_and_no_rr_spans_it(nothing, seconds):
    ecg = ecg_of(60)
    samples = ecg.samples.copy()
    samples[7500 : 7500 + round(250 * seconds)] = nothing
    run = watch(samples)
    assert abs(qt_errors_ms(run, ecg, 33 + seconds)).max() < 15
    if nothing != 0 or seconds > 1:  # a short row of zeros is only a flat stretch
        assert next(beat for beat in run.beats if beat.time_s > 30 + seconds).rr_ms is None
    assert kinds(run) <= {"lead_off"}
    assert "V" not in {beat.label for beat in run.beats}


@pytest.mark.parametrize("height_mv", [50, 1e6])
def test_one_huge_spike_does_no_lasting_harm(height_mv):
    ecg = ecg_of(60)
    samples = ecg.samples.copy()
    samples[7600] = height_mv
    run = watch(samples)
    assert abs(qt_errors_ms(run, ecg, 33.4)).max() < 15
    assert kinds(run) == set()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["white", "hum", "brown"])
def test_noise_is_noise_and_has_no_rate(kind, seed):
    white, time_s = np.random.default_rng(seed).normal(0, 1, 250 * 1800), np.arange(250 * 1800) / 250
    hum = np.sin(2 * np.pi * 50.02 * time_s) + 0.01 * white
    run = watch({"white": 0.5 * white, "hum": hum, "brown": 0.1 * white.cumsum()}[kind])
    assert kinds(run) <= {"noise", "qt_unavailable"}
    assert sum(end - start for start, end in run.alarm_spans("noise")) > 1750
    assert {window.hr_bpm for window in run.windows} == {None}


@pytest.mark.parametrize("samples", [[], np.zeros((0, 1)), ecg_of(2).samples, np.zeros(50)])
def test_next_to_nothing_gives_an_empty_result(samples):
    run = watch(samples)
    assert (run.beats, run.windows, run.alarms) == ([], [], [])


@pytest.mark.parametrize("fs", [100, 125, 128, 130, 360, 513.625, 1000, 2000, 8000])
def test_every_rate_gives_the_same_measurements(fs):
    assert_same(watch(ecg_of(noise_mv=0).samples), watch(ecg_of(fs=fs, noise_mv=0).samples, fs), time_ms=0.5)


@pytest.mark.parametrize(
    ("episodes", "patient", "labels", "alarms"),
    [
        ((), {"hr_bpm": 30}, "N", {"brady"}),
        ((), {"hr_bpm": 140, "hrv": 0.005, "qtc_ms": 430}, "N", {"tachy"}),
        ((Episode("af", 0),), {}, "NS", {"af"}),
        ((Episode("bigeminy", 0),), {}, "NV", set()),
        ((), {"qrs": "paced"}, "P", set()),
        ((), {"qrs": "paced", "fs": 1000, "leads": 2}, "P", set()),
        ((), {"qrs": "bundle_branch_block"}, "N", set()),
        ((), {"qrs": "bundle_branch_block", "hr_bpm": 120}, "N", set()),
    ],
)
def test_unusual_rhythms_have_their_rate_and_a_qt_or_a_reason(episodes, patient, labels, alarms):
    ecg = ecg_of(120, *episodes, **patient)
    run = watch(ecg.samples, ecg.fs)
    beats, due = partners(run, ecg, 20)
    assert {beat.label for beat in beats} <= set(labels)
    assert [beat.label == "V" for beat in beats] == list(ecg.beats.label[due] == "V")
    assert kinds(run) <= alarms
    true_bpm = 60_000 / ecg.beats.rr_ms[due].mean()
    assert np.median(column(run.windows[2:], "hr_bpm")) == pytest.approx(true_bpm, rel=0.05)
    assert all(beat.qt_ms or beat.reason for beat in beats)
    errors_ms = qt_errors_ms(run, ecg, 45)
    assert not (abs(errors_ms) > 30).any()
    assert np.isfinite(errors_ms).any() or labels == "NV"


def test_early_beats_get_their_labels_and_are_left_out():
    ecg = ecg_of(120, Episode("pvc", 20, 70), Episode("pac", 70))
    beats, due = partners(watch(ecg.samples), ecg, 20)
    assert [beat.label for beat in beats] == list(ecg.beats.label[due])
    odd = [index for index, beat in enumerate(beats[:-1]) if beat.label != "N"]
    assert {beats[index].label for index in odd} == {"S", "V"}
    assert not any(beats[index + after].usable for index in odd for after in (0, 1))


@pytest.mark.parametrize("qrs", ["rotated", "bundle_branch_block"])
@pytest.mark.parametrize("hr_bpm", [70, 95])
def test_a_lasting_new_shape_is_learned(qrs, hr_bpm):
    ecg = ecg_of(180, Episode("shape", 60, qrs=qrs), hr_bpm=hr_bpm)
    run = watch(ecg.samples)
    partners(run, ecg)
    assert sum(beat.label == "V" for beat in run.beats) <= 10
    assert abs(qt_errors_ms(run, ecg, 120)).max() < 20
    assert not kinds(run) & LETHAL


@pytest.mark.parametrize("hr_bpm", [70, 112])
def test_a_bundle_branch_block_that_comes_and_goes_is_conducted(hr_bpm):
    blocks = [
        Episode("shape", start, start + length, qrs="bundle_branch_block") for start, length in ((40, 4), (60, 30))
    ]
    run = watch(ecg_of(120, Episode("rate", 20, value=hr_bpm, ramp_s=60), *blocks, leads=2).samples)
    assert (sum(beat.label == "V" for beat in run.beats) <= 2, kinds(run)) == (True, set())


def test_a_patient_who_is_said_to_be_paced_needs_no_spike_and_still_gets_vt():
    samples = ecg_of(90, Episode("vt", 60, value=125), qrs="bundle_branch_block").samples
    told, untold = (watch(samples, config=Config.from_dict({"limits": {"paced": paced}})) for paced in (True, False))
    assert [{beat.label for beat in run.beats_between(10, 58)} for run in (told, untold)] == [{"P"}, {"N"}]
    assert only(told, "vt").cleared_s is None


def test_a_wide_qrs_at_a_low_sampling_rate_is_not_taken_for_a_paced_one():
    assert {beat.label for beat in watch(ecg_of(fs=128, qrs="bundle_branch_block").samples, 128).beats} == {"N"}


@pytest.mark.parametrize("failure", [np.nan, 0.0, "noise"])
@pytest.mark.parametrize("lead", [0, 1])
def test_one_of_two_leads_may_fail_and_return(lead, failure):
    ecg = ecg_of(200, leads=2)
    samples = ecg.samples.copy()
    samples[15000:30000, lead] = np.random.default_rng(0).normal(0, 1, 15000) if failure == "noise" else failure
    run = watch(samples)
    errors_ms = qt_errors_ms(run, ecg)
    assert np.isfinite(errors_ms).mean() > 0.93
    assert abs(np.diff(errors_ms[np.isfinite(errors_ms)])).max() < 3
    assert kinds(run) == set()


def test_beats_are_found_after_a_start_among_huge_artefacts():
    ecg = ecg_of(60)
    samples = ecg.samples.copy()
    samples[:2500, 0] += 50 * np.exp(-(np.arange(2500) % 200) / 8)
    partners(watch(samples), ecg, 16)


def test_qt_stays_when_the_lead_with_the_later_t_end_is_lost():
    early, late = ecg_of(400).samples, ecg_of(400, qtc_ms=450).samples.copy()
    late[25000:] = np.nan
    qt_ms = column(watch(np.hstack([early, late])).beats[40:], "qt_ms")
    assert np.nanmean(qt_ms[-60:]) == pytest.approx(np.nanmean(qt_ms[:60]), abs=4)


@pytest.mark.parametrize("gain", [0.2, 0.05])
def test_beats_are_found_again_when_the_signal_shrinks(gain):
    ecg = ecg_of(90)
    samples = ecg.samples.copy()
    samples[7500:] *= gain
    run = watch(samples)
    partners(run, ecg, 33.5)
    assert not kinds(run) & LETHAL


@pytest.mark.parametrize(("kind", "label"), [("pvc", "V"), ("pac", "S")])
def test_the_last_beat_before_a_gap_keeps_its_label(kind, label):
    ecg = ecg_of(120, Episode(kind, 20))
    times_s = ecg.beats.time_s[ecg.beats.label == label]
    assert len(times_s) > 5
    assert {watch(ecg.samples[: round(250 * (time_s + 0.45))]).beats[-1].label for time_s in times_s} == {label}
