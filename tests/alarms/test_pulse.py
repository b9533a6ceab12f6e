"""The pulse as a second witness. The rhythm model is made unsure where the ECG must be doubtful."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qtvlive import Monitor
from qtvlive.engine.pulses.stage import BEATING, UNCHANGED, Pulses
from qtvlive.engine.records import new_record
from qtvlive.engine.rhythm.holding import VT, Holds, is_held, judge_holds
from qtvlive.engine.rhythm.rates import Rates
from qtvlive.engine.rhythm.standstill import Standstill
from qtvlive.engine.rhythm.ventricles import Ventricles
from qtvlive.errors import InputError
from qtvlive.sources.demo import Episode
from replay.training.arrests import pressure_wave
from tests.engine.stubs import unsure
from tests.watching import LETHAL, ecg_of, kinds, only, timeline, watch

SECONDS, ONSET_S = 60, 30
COUNT, ONSET = 250 * SECONDS, 250 * ONSET_S


def pressure(until_s=SECONDS, *more_s):
    beats_s = ecg_of(SECONDS).beats.time_s
    return pressure_wave(np.r_[beats_s[beats_s < until_s], more_s], COUNT, 250, np.random.default_rng(0))


@cache
def samples_with(kind, value=None, end_s=SECONDS):
    return ecg_of(SECONDS, Episode(kind, ONSET_S, end_s, value)).samples


def witnessed(samples, models=None, **waves):
    monitor = Monitor(250, models=models)
    return timeline(monitor, monitor.push(samples, **waves) + monitor.finish())


@pytest.mark.parametrize("wave", ["pressure", "pleth"])
def test_a_flat_ecg_beside_a_steady_pulse_is_a_technical_alarm_that_names_what_it_holds(wave):
    run = witnessed(samples_with("asystole", end_s=50), **{wave: pressure()})
    held, alone = only(run, "asystole_held"), only(watch(samples_with("asystole", end_s=50)), "asystole")
    assert kinds(run) == {"asystole_held", "pause_held", "noise"}
    assert (held.raised_s, held.began_s, held.value) == (alone.raised_s, alone.began_s, pytest.approx(4, abs=0.2))
    assert f"the {wave} wave goes on at 7" in held.detail
    assert held.cleared_s == pytest.approx(alone.cleared_s + 3, abs=0.2)
    assert {window.hr_bpm for window in run.windows if 35 < window.time_s <= 50} == {None}


def test_the_held_alarm_is_raised_as_soon_as_the_pulse_stops():
    run = witnessed(samples_with("asystole"), pressure=pressure(45))
    assert only(run, "asystole_held").cleared_s == only(run, "asystole").raised_s < 45 + 3.5


def test_a_pulse_that_comes_back_ends_no_alarm():
    run = witnessed(samples_with("asystole"), pressure=pressure(ONSET_S, *np.arange(38, 60, 0.83)))
    assert only(run, "asystole").cleared_s is None


def test_pulses_that_come_back_with_no_beats_hold_nothing():
    """As those of compressions do, while noise hides the standstill."""
    samples, noise = samples_with("asystole").copy(), np.random.default_rng(0).normal(0, 0.5, (250 * 20, 1))
    samples[ONSET : ONSET + len(noise)] += noise
    run = witnessed(samples, pleth=pressure(ONSET_S, *np.arange(36, 60, 0.83)))
    assert "asystole" in kinds(run)
    assert "asystole_held" not in kinds(run)


@pytest.mark.parametrize("change", ["smaller", "faster", "lower"])
def test_pulses_that_have_changed_hold_nothing(change):
    wave = pressure(ONSET_S, *np.arange(ONSET_S + 0.3, 60, 0.45)) if change == "faster" else pressure()
    wave[ONSET:] = {"smaller": 0.4 * wave + 0.6 * wave.mean(), "lower": wave - 45}.get(change, wave)[ONSET:]
    assert only(witnessed(samples_with("asystole"), pressure=wave), "asystole").raised_s < ONSET_S + 5


@pytest.mark.parametrize(("kind", "value"), [("vf", 0.5), ("vt", 180), ("vt", 120), ("torsades", 220)])
def test_no_pulse_holds_clear_vt_or_vf(kind, value):
    samples = samples_with(kind, value)
    first = min(alarm.raised_s for alarm in watch(samples).alarms if alarm.kind in LETHAL)
    assert (
        min(each.raised_s for each in witnessed(samples, pressure=pressure()).alarms if each.kind in LETHAL) < first + 1
    )


@pytest.mark.parametrize(("lean", "pulse_until_s", "due"), [(0, 60, "vf_held"), (0, 30, "vf"), (-0.8, 30, "vf")])
def test_the_pulse_decides_where_the_waveform_is_doubtful(lean, pulse_until_s, due):
    samples = samples_with("vf", 0.5)
    run = witnessed(samples, unsure(lean), pressure=pressure(pulse_until_s))
    assert next(alarm.kind for alarm in run.alarms if alarm.kind in ("vf", "vf_held")) == due
    assert ("vf" in kinds(witnessed(samples, unsure(lean)))) == (lean == 0)


def test_no_pulse_holds_a_vf_that_stays_doubtful_for_more_than_five_seconds():
    run = witnessed(samples_with("vf", 0.5), unsure(), pressure=pressure())
    first_s = min(
        alarm.raised_s for alarm in witnessed(samples_with("vf", 0.5), unsure()).alarms if alarm.kind in LETHAL
    )
    assert only(run, "vf_held").raised_s < only(run, "vf").raised_s == pytest.approx(first_s + 5, abs=0.1)


def test_a_wave_that_never_followed_the_beats_holds_nothing():
    """As a ventilator's pressure, or another patient's pulse."""
    wave = pressure(0, *np.arange(0.1, SECONDS, 1.3))
    assert only(witnessed(samples_with("asystole"), pressure=wave), "asystole").raised_s < ONSET_S + 5


def test_noise_with_no_beats_is_asystole_if_the_pressure_has_failed_too():
    samples = samples_with("asystole").copy()
    samples[ONSET:] += np.sin(2 * np.pi * 50 * np.arange(COUNT - ONSET) / 250)[:, None]
    assert "asystole" not in kinds(watch(samples))
    assert only(witnessed(samples, pressure=pressure(ONSET_S)), "asystole").raised_s < ONSET_S + 5


def spoilt(wave, fault, start, random):
    rest, level = wave[start:], wave[start]
    if fault == "flat":
        rest[:] = random.choice([0, level, np.nan]) + random.choice([0, 0.2]) * random.normal(size=len(rest))
    elif fault == "flushed":
        rest[:] = np.where(np.arange(len(rest)) / 250 % random.uniform(0.7, 4) < random.uniform(0.2, 2), 300, level)
    elif fault == "noisy":
        smooth = np.convolve(random.normal(size=len(rest)), np.hanning(random.integers(3, 150)), "same")
        rest[:] = level + random.uniform(2, 40) * smooth / smooth.std()
    else:  # the source sends its last seconds again and again
        beats = np.rint(250 * ecg_of(SECONDS).beats.time_s).astype(int)
        beats = beats[beats < start]
        length = random.choice([beats[-1] - beats[-1 - random.integers(1, 12)], random.integers(50, 2000)])
        rest[:] = np.resize(wave[start - length : start], len(rest))
    return wave


ARRESTS = [("asystole", None), ("vf", 0.5), ("vt", 170)]


@cache
def doubtful(kind, value):
    """A VT is held only in noise."""
    samples, burst = samples_with(kind, value).copy(), slice(ONSET - 250 * 6, ONSET + 250 * 8)
    samples[burst] += np.random.default_rng(0).normal(0, 0.25 * (kind == "vt"), samples[burst].shape)
    return samples


@pytest.mark.parametrize(("kind", "value"), ARRESTS)
def test_a_sound_pulse_channel_would_hold_those(kind, value):
    assert f"{kind}_held" in kinds(witnessed(doubtful(kind, value), unsure(), pressure=pressure()))


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.sampled_from(ARRESTS),
    st.sampled_from(["flat", "flushed", "noisy", "frozen"]),
    st.sampled_from(["pressure", "pleth"]),
    st.integers(15 * 250, ONSET),
    st.integers(0, 10_000),
)
def test_a_faulty_pulse_channel_loses_no_true_alarm(arrest, fault, name, start, seed):
    (kind, value), models = arrest, unsure()
    wave = spoilt(pressure(), fault, start, np.random.default_rng(seed))
    in_noise = [(doubtful(kind, value), LETHAL)] if kind == "vt" else []  # where it may be called VF
    for samples, due in [(samples_with(kind, value), [kind]), *in_noise]:
        runs = (witnessed(samples, models, **waves) for waves in ({}, {name: wave}))
        alone, beside = (sorted(span for each in due for span in run.alarm_spans(each)) for run in runs)
        assert ONSET_S < beside[0][0] <= alone[0][0] + 1
        assert beside[-1][1] == alone[-1][1]


@pytest.mark.parametrize("fault", ["flat", "flushed", "noisy", "frozen"])
def test_a_faulty_pulse_channel_beside_a_normal_ecg_changes_nothing(fault):
    samples, wave = ecg_of(SECONDS).samples, spoilt(pressure(), fault, ONSET, np.random.default_rng(0))
    assert witnessed(samples, pressure=wave, pleth=wave).events == watch(samples).events


def test_the_events_are_the_same_however_the_waves_are_cut_or_left_out():
    samples, wave, monitor, events = samples_with("asystole"), pressure(), Monitor(250), []
    wave[250 * 45 :] = np.nan
    for start in range(0, COUNT, 37):
        part = wave[start : start + 37]
        events += monitor.push(samples[start : start + 37], pressure=part if np.isfinite(part).any() else None)
    whole = witnessed(samples, pressure=wave)
    assert events + monitor.finish() == whole.events
    assert {"asystole_held", "asystole"} <= kinds(whole)


def test_a_gap_in_the_link_raises_no_held_alarm():
    monitor = Monitor(250)
    events = monitor.push(samples_with("asystole"), pressure=pressure()) + monitor.skip(5000)
    assert "asystole" not in kinds(timeline(monitor, events))


@pytest.mark.parametrize(
    ("changes", "held"),
    [
        ({}, True),
        ({"is_clear": True}, False),
        ({"highest_bpm": 105}, False),
        ({"doubted_s": 0}, False),
        ({"says": BEATING}, False),
    ],
)
def test_vt_is_held_only_if_the_ecg_is_doubtful_and_outruns_an_unchanged_pulse(changes, held):
    holds, pulses, ventricles, standstill = map(new_record, (Holds, Pulses, Ventricles, Standstill))
    pulses.says, pulses.usual[0].interval_s = changes.get("says", UNCHANGED), 0.75
    ventricles.vt, ventricles.highest_bpm, ventricles.is_clear = (
        True,
        changes.get("highest_bpm", 180),
        "is_clear" in changes,
    )
    standstill.doubted_s = changes.get("doubted_s", 5)
    judge_holds(holds, pulses, ventricles, standstill, new_record(Rates), False)
    assert (is_held(holds, VT), holds.kinds[VT].raised) == (held, not held)


def test_a_wave_of_another_length_is_refused():
    with pytest.raises(InputError, match=r"pleth has shape \(9,\); give \(10,\)"):
        Monitor(250).push(np.zeros(10), pleth=np.zeros(9))
