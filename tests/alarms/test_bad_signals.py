"""No lethal rhythm is lost on a bad signal, and where it cannot be seen, a technical alarm says so."""

import numpy as np
import pytest
from scipy.signal import lfilter

from qtvlive import Alarm, Monitor
from qtvlive.sources.demo import Episode
from tests.watching import LETHAL, ecg_of, kinds, only, partners, timeline, watch


def pops(count, fs, random):
    """An electrode's potential steps about once a second, and dies away."""
    steps = random.choice([-1, 1], count) * random.uniform(0.5, 1.5, count) * (random.random(count) < 1.2 / fs)
    return lfilter([1], [1, -np.exp(-1 / (0.06 * fs))], steps) + random.normal(0, 0.01, count)


def standstill(fs=250, noise_mv=0.006, **patient):
    """The last beat is just before 30 s."""
    ecg = ecg_of(60, Episode("asystole", 30), fs=fs, noise_mv=noise_mv, **patient)
    return ecg.samples.copy(), np.arange(ecg.length)[:, None] / fs, ecg.beats.time_s[-1]


def first_high_s(samples, fs=250):
    events = Monitor(fs, samples.shape[1]).push(samples)
    return min(event.time_s for event in events if isinstance(event, Alarm) and event.priority == "high")


@pytest.mark.parametrize(("fs", "share"), [(250, 1 / 30), (250, 0.2), (1000, 1 / 125), (1000, 0.4)])
@pytest.mark.parametrize("kind", ["vt", "vf", "asystole"])
def test_scattered_missing_samples_hide_nothing(kind, fs, share):
    samples = ecg_of(45, Episode(kind, 30), fs=fs).samples.copy()
    samples[np.random.default_rng(0).random(len(samples)) < share] = np.nan
    run = watch(samples, fs)
    assert 30 < only(run, kind).raised_s < 37
    assert min(alarm.raised_s for alarm in run.alarms) > 30


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["vt", "vf"])
def test_a_popping_electrode_does_not_outvote_a_good_lead(kind, seed):
    ecg = ecg_of(55, Episode(kind, 40), seed=seed)
    run = watch(np.c_[pops(ecg.length, 250, np.random.default_rng(seed)), ecg.samples])
    assert 40 < only(run, kind).raised_s < 48
    assert "asystole" not in kinds(run)


def test_a_saturated_lead_does_not_outvote_a_good_one():
    ecg = ecg_of(60, leads=2, hr_bpm=150, qtc_ms=380, noise_mv=0.03)
    samples = ecg.samples.copy()
    samples[7500:, 1] = 4 + np.random.default_rng(0).normal(0, 0.002, 7500)
    partners(watch(samples), ecg, 30.5)


@pytest.mark.parametrize("count", [1, 40])
@pytest.mark.parametrize("wild", [1e9, -3e38, 500.0])
def test_wild_first_samples_do_not_blind_the_run(wild, count):
    ecg = ecg_of(40)
    samples = ecg.samples.copy()
    samples[:count] = wild
    run = watch(samples)
    partners(run, ecg, 1 if count == 1 else 6)
    assert not kinds(run) & LETHAL


def test_asystole_is_found_under_frequent_short_gaps():
    samples, time_s, last_s = standstill()
    samples[time_s % 2 < 0.3] = np.nan
    assert only(watch(samples), "asystole").raised_s < last_s + 7


@pytest.mark.parametrize("mains_hz", [50, 60])
@pytest.mark.parametrize("fs", [100, 250])
def test_steady_hum_leaves_asystole_as_it_is(fs, mains_hz):
    assert kinds(watch(standstill(fs, hum_mv=0.3, mains_hz=mains_hz)[0], fs)) == {"pause", "asystole"}


def test_the_quietest_standstill_is_asystole():
    assert kinds(watch(standstill(wander_mv=0)[0])) == {"pause", "asystole"}


@pytest.mark.parametrize("loss", ["hum", "rail", "far from its baseline", "hiss"])
def test_a_lost_electrode_is_not_asystole_and_is_as_urgent_within_ten_seconds(loss):
    samples, time_s, last_s = standstill()
    after = time_s - last_s - 0.5
    signs = {
        "hum": np.sin(2 * np.pi * 50 * time_s),
        "rail": 2.5 * (after / 2).clip(0, 1) ** 0.5,
        "far from its baseline": 9 * np.exp(-after / 80) + 0.3 * np.sin(2 * time_s),
        "hiss": np.random.default_rng(0).normal(0, 0.075, samples.shape),
    }
    samples += (after > 0) * signs[loss]
    run = watch(samples)
    assert ("asystole" in kinds(run), only(run, "lead_off").cleared_s) == (False, None)
    assert "check the patient" in only(run, "lead_off").detail
    assert first_high_s(samples) < last_s + 10


def test_asystole_follows_when_the_trace_stays_flat_after_a_violent_artefact():
    samples, time_s, last_s = standstill()
    samples += ((time_s - last_s > 0.5) & (time_s - last_s < 2.5)) * 4 * np.sin(2 * np.pi * 11 * time_s) ** 15
    assert last_s + 5.5 < only(watch(samples), "asystole").raised_s < last_s + 9


def damaged(samples, random):
    """From some time before the rhythm changes: one to three kinds of damage, each of any strength."""
    count, time_s = len(samples), np.arange(len(samples)) / 250
    period_s, lost, added = 10 ** random.uniform(-1, 0.7), np.zeros(count, bool), np.zeros(count)
    for kind in random.choice(["scattered", "gaps", "pops", "hum", "hiss", "walk"], random.integers(1, 4)):
        size = 10 ** random.uniform(-1.5, 0.5)
        if kind == "scattered":
            lost |= random.random(count) < random.uniform(0, 0.97)
        elif kind == "gaps":
            lost |= time_s % period_s < random.uniform(0, 0.95) * period_s
        elif kind == "pops":
            added += size * pops(count, 250, random)
        elif kind == "hum":
            added += size * np.sin(2 * np.pi * 50 * time_s)
        else:
            added += (
                size * random.normal(size=count) if kind == "hiss" else size * random.normal(0, 0.1, count).cumsum()
            )
    on = time_s > random.uniform(15, 31)
    return np.where(on & lost, np.nan, samples[:, 0] + on * added)


@pytest.mark.parametrize("link", [False, True])
@pytest.mark.parametrize("kind", ["vf", "asystole"])
def test_whatever_the_damage_the_monitor_is_never_both_blind_and_silent(kind, link):
    samples = ecg_of(60, Episode(kind, 30)).samples
    for seed in range(12 if link else 60):
        signal, monitor, events = damaged(samples, np.random.default_rng(seed)), Monitor(250), []
        for part in np.split(signal, np.flatnonzero(np.diff(np.isnan(signal))) + 1) if link else [signal]:
            events += monitor.skip(len(part)) if link and np.isnan(part[0]) else monitor.push(part)
        run, seconds = timeline(monitor, events), np.arange(44, 60)
        spans = [span for name in (*LETHAL, "noise", "lead_off") for span in run.alarm_spans(name)]
        covered = np.any([(seconds >= start) & (seconds <= end) for start, end in [*spans, (0, 0)]], axis=0)
        assert covered.mean() > 0.75, (seed, [(alarm.kind, alarm.raised_s, alarm.cleared_s) for alarm in run.alarms])


def test_a_hole_that_hides_a_beat_does_not_halve_the_rate():
    ecg = ecg_of(60, hr_bpm=70)
    samples = ecg.samples.copy()
    for time_s in ecg.beats.time_s[25::2]:
        samples[round(250 * (time_s - 0.08)) : round(250 * (time_s + 0.08))] = np.nan
    run = watch(samples)
    assert "brady" not in kinds(run)
    assert all(window.hr_bpm is None or window.hr_bpm > 60 for window in run.windows)


def test_a_rate_beyond_the_refractory_time_is_true_or_absent():
    run = watch(ecg_of(200, hr_bpm=110, qtc_ms=380).samples, 250 * 340 / 110)
    assert kinds(run) & {"tachy", "vt", "vf"} in ({"tachy"}, {"vt"}, {"tachy", "vt"})
    assert all(window.hr_bpm is None or window.hr_bpm == pytest.approx(340, rel=0.06) for window in run.windows)
