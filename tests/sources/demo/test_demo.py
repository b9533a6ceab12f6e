from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qtvlive.config import Config
from qtvlive.events import Alarm, Beat
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.demo import Episode, Patient, SimulatedEcg
from qtvlive.sources.demo.source import EPISODES
from qtvlive.sources.feed import feed, new_monitor
from qtvlive.sources.resolve import open_source
from qtvlive.stream import Action

CLEAN = {"noise_mv": 0, "wander_mv": 0, "fs": 2000}
EVENTFUL = Patient(
    leads=2,
    hum_mv=0.1,
    episodes=(Episode("pvc", 0, 8, 20), Episode("noise", 3, 5), Episode("vt", 10, 14), Episode("vf", 14, 18)),
)


@given(st.lists(st.integers(0, 6000), max_size=6))
def test_any_cutting_gives_the_same_samples(cuts):
    ecg = SimulatedEcg(EVENTFUL, 24)
    blocks = [ecg.block(start, stop) for start, stop in pairwise([0, *sorted(cuts), ecg.length])]
    np.testing.assert_array_equal(np.concatenate(blocks), ecg.samples)


@pytest.mark.parametrize("duration_s", [9, 12, 16])
def test_a_longer_recording_starts_with_the_shorter_one(duration_s):
    short = SimulatedEcg(EVENTFUL, duration_s).samples
    np.testing.assert_array_equal(SimulatedEcg(EVENTFUL, 30).samples[: len(short)], short)


@pytest.mark.parametrize(
    "shape",
    [{"qrs": qrs} for qrs in ("normal", "rotated", "bundle_branch_block", "paced")]
    + [{"t_wave": t_wave} for t_wave in ("inverted", "biphasic", "flat", "tall")],
)
def test_the_true_marks_are_where_the_waves_peak_and_end(shape):
    ecg = SimulatedEcg(Patient(**CLEAN, **shape), 5)
    time, height = np.arange(ecg.length) / ecg.fs, abs(ecg.samples[:, 0])
    beats = ecg.beats
    for r, onset, end in zip(beats.time_s[:4], beats.qrs_onset_s, beats.t_end_s, strict=False):
        near_r = abs(time - r) < 0.06
        assert time[near_r][height[near_r].argmax()] == pytest.approx(r, abs=0.001)
        waves = time[(height > 0) & (time > onset - 0.04) & (time < end + 0.1)]
        assert waves[0] == pytest.approx(onset - 0.008 * (shape.get("qrs") == "paced"), abs=0.001)
        assert waves[-1] == pytest.approx(end, abs=0.001)


def test_qt_lags_a_step_in_heart_rate():
    beats = SimulatedEcg(Patient(hr_bpm=60, hrv=0, lability_ms=0, episodes=(Episode("rate", 20),)), 400).beats
    before, soon, late = np.interp([19, 25, 399], beats.time_s, beats.qt_ms)
    assert before == pytest.approx(405)
    assert late == pytest.approx(405 * 0.5 ** (1 / 3), abs=0.1)
    assert before - soon < 0.3 * (before - late)


def test_lability_is_the_standard_deviation_of_qt():
    assert SimulatedEcg(Patient(hrv=0, lability_ms=6), 900).beats.qt_ms.std() == pytest.approx(6, rel=0.08)


@pytest.mark.parametrize(
    ("episode", "label", "count"),
    [
        (Episode("pvc", 0, 120, 10), "V", 20),
        (Episode("pac", 0, 120, 5), "S", 10),
        (Episode("bigeminy", 0, 120), "V", 72),
        (Episode("vt", 10, 12, 150), "V", 5),
        (Episode("shape", 60, qrs="paced"), "P", 72),
    ],
)
def test_episodes_give_as_many_beats_as_they_say(episode, label, count):
    labels = SimulatedEcg(Patient(hrv=0, episodes=(episode,)), 120).beats.label
    assert (labels == label).sum() == count


@pytest.mark.parametrize("kind", ["vf", "asystole"])
def test_there_is_no_beat_in_an_arrest(kind):
    times = SimulatedEcg(Patient(episodes=(Episode(kind, 10, 20),)), 30).beats.time_s
    assert 9 < times[times < 20][-1] < 10
    assert times[times > 10][0] < 21


def test_af_is_irregular_at_the_rate_asked_for():
    rr = SimulatedEcg(Patient(episodes=(Episode("af", 0, value=100),)), 600).beats.rr_ms[1:]
    assert rr.mean() == pytest.approx(600, rel=0.03)
    assert rr.std() > 100


def wall_s(info, time_s):
    """When the demo's own pace reaches a time."""
    stretches = pairwise([*info.speeds, (np.inf, None)])
    return sum(max(0, min(end, time_s) - start) / speed for (start, speed), (end, _) in stretches)


def test_the_demo_says_it_is_simulated_and_plays_in_about_two_minutes():
    info = open_source("demo").info
    assert info.kind == "simulated"
    assert 90 < wall_s(info, info.end_sample / info.fs) < 130


@pytest.fixture(scope="module")
def played():
    """The demo's source, its monitor, the events, and when each kind of alarm was first raised."""
    source = open_source("demo")
    monitor = new_monitor(source.info, Config())
    events = [event for item in source.items() for event in feed(monitor, item)]
    raised = {event.kind: event.raised_s for event in reversed(events) if isinstance(event, Alarm)}
    return source, monitor, events, raised


@pytest.mark.parametrize("kind", ["pre_vt_drift", "vt", "vf"])
def test_the_demo_runs_in_real_time_from_before_each_main_alarm_until_after_it(played, kind):
    source, monitor, _, raised = played
    stretches = pairwise([*source.info.speeds, (monitor.sample / source.info.fs, None)])
    real_time = [(start, end) for (start, speed), (end, _) in stretches if speed == 1]
    assert any(start + 2 <= raised[kind] <= end - 4 for start, end in real_time), (
        f"{kind} comes at {raised[kind]:.0f} s; move its stretch in SPEEDS, now {real_time}"
    )


def test_the_engine_finds_the_demos_story_and_each_part_stays_long_enough_to_be_seen(played):
    source, monitor, events, raised = played
    first_pvc_s = next(event.time_s for event in events if isinstance(event, Beat) and event.label == "V")
    story_s = [0, raised["pre_vt_drift"], first_pvc_s, raised["vt"], raised["vf"], monitor.sample / source.info.fs]
    assert min(np.diff([wall_s(source.info, time_s) for time_s in story_s])) > 8
    assert min(raised.values()) > EPISODES[0].start_s  # nothing sounds while the patient is well
    assert wall_s(source.info, story_s[-1]) - wall_s(source.info, raised["vt"]) == pytest.approx(
        story_s[-1] - raised["vt"]
    )


def test_the_demo_takes_the_lead_rate_and_span_options():
    source = open_source("demo", SourceOptions(leads=("v1",), fs=500, start_s=10, duration_s=70))
    assert (source.info.lead_names, source.info.start_sample) == (("V1",), 5000)
    assert np.concatenate([block.samples for block in source.items()]).shape == (35000, 1)


@pytest.mark.parametrize(("start_s", "duration_s", "doses_s"), [(930, 60, [960]), (960, 5, [960]), (930, 20, [])])
def test_the_demos_dose_is_marked_at_its_time_in_any_span(start_s, duration_s, doses_s):
    at, marked = start_s * 250, []
    for item in open_source("demo:torsades", SourceOptions(start_s=start_s, duration_s=duration_s)).items():
        if isinstance(item, Action):
            marked.append(at / 250)
        else:
            at += len(item.samples)
    assert (marked, at / 250) == (doses_s, start_s + duration_s)
