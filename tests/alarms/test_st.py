"""ST levels, their change from the baseline, and `st_change`. The shifts are added to a simulated patient."""

import json
from functools import cache

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from qtvlive import Config, Monitor
from qtvlive.sources.demo import Episode
from replay.validation.signals import Ecg
from replay.validation.st import with_st_shifted
from tests.watching import ecg_of, kinds, only, timeline, watch

FS, SECONDS = 250, 480
CONFIG = Config().changed({"limits": {"on": ["st_change"]}, "warnings": {"baseline_s": 60}})
OFF = np.full((20 * FS, 1), np.nan)


@cache
def lead(shift_uv=0, number=0):
    ecg = ecg_of(SECONDS, leads=9)
    return with_st_shifted(Ecg(ecg.samples[:, [number]], FS), ecg.beats.time_s, shift_uv).samples


def in_turn(*parts):
    """Each is samples, and the time until which they are shown."""
    whole, start = np.empty_like(parts[0][0]), 0
    for samples, until_s in parts:
        whole[start : until_s * FS], start = samples[start : until_s * FS], until_s * FS
    return whole[:start]


def at(run, time_s, place=0):
    return next(window for window in run.windows if window.time_s == time_s).leads[place]


def swaying(seconds):
    knots = np.random.default_rng(0).normal(0, 0.45, 5 * seconds)
    return CubicSpline(np.arange(len(knots)) / 5, knots)(np.arange(seconds * FS) / FS)[:, None]


def off_until(until_s):
    return np.nan * lead(), until_s


@pytest.mark.parametrize("shift_uv", [-200, 150])
def test_a_lasting_shift_is_read_in_its_own_lead_and_alarms_until_it_is_gone(shift_uv):
    first = in_turn((lead(), 120), (lead(shift_uv), 300), (lead(), SECONDS))
    run = watch(np.hstack([first, lead(0, 1)]), config=CONFIG, lead_names=["II", "V5"])
    assert at(run, 280).st_uv - at(run, 110).st_uv == pytest.approx(shift_uv, abs=15)
    assert (at(run, 280).st_change_uv, at(run, 280, 1).st_change_uv) == pytest.approx((shift_uv, 0), abs=15)
    assert run.windows[27].st_change_uv == at(run, 280).st_change_uv
    alarm = only(run, "st_change")
    assert (alarm.raised_s - alarm.began_s, alarm.limit, alarm.unit) == (pytest.approx(60, abs=1), 100, "µV")
    assert 120 < alarm.began_s < 190 < 360 < alarm.cleared_s < 420
    assert (alarm.value, alarm.detail.endswith("µV in II")) == (pytest.approx(shift_uv, abs=15), True)


def test_the_alarm_is_silent_unless_switched_on_and_a_brief_shift_raises_none():
    lasting, brief = (in_turn((lead(), 120), (lead(200), end_s), (lead(), 360)) for end_s in (360, 160))
    assert not kinds(watch(lasting, config=CONFIG.changed({"limits": {"on": []}})))
    run = watch(brief, config=CONFIG)
    assert max(window.st_change_uv or 0 for window in run.windows) > 100
    assert not kinds(run)


@pytest.mark.parametrize("off_s", [0, 20])
@pytest.mark.parametrize("after", [lambda: -lead(200), lambda: lead(-100, 8), lambda: 4 * lead(200)])
def test_a_change_of_lead_is_no_change_of_st(after, off_s):
    run = watch(in_turn((lead(200), 120), off_until(120 + off_s), (after(), 400)), config=CONFIG)
    assert abs(at(run, 400).st_uv - at(run, 110).st_uv) > 200
    assert (at(run, 400).st_change_uv, "st_change" in kinds(run)) == (pytest.approx(0, abs=50), False)
    assert any("the baseline ST of 1 is" in alarm.detail for alarm in run.alarms)


def test_a_step_that_comes_with_a_turn_too_small_for_a_relearning_is_no_change():
    run = watch(in_turn((lead(200), 120), (1.9 * lead(200), 400)), config=CONFIG)
    assert at(run, 400).st_uv - at(run, 110).st_uv > 150
    assert not kinds(run) & {"st_change", "relearning"}


def test_a_change_that_came_while_the_lead_was_off_shows():
    run = watch(in_turn((lead(), 120), off_until(150), (lead(250), 400)), config=CONFIG)
    assert at(run, 400).st_change_uv == pytest.approx(250, abs=20)
    assert only(run, "st_change").cleared_s is None


def test_the_change_so_far_is_carried_into_another_lead_and_the_first_is_known_again():
    parts = (lead(), 80), (lead(200), 220), off_until(230), (lead(0, 8), 330), off_until(340), (lead(), SECONDS)
    run = watch(in_turn(*parts), config=CONFIG)
    assert (at(run, 330).st_change_uv, at(run, SECONDS).st_change_uv) == pytest.approx((200, 0), abs=25)
    assert only(run, "st_change").cleared_s > 340


def test_a_lead_that_cannot_be_measured_ends_the_alarm_only_as_not_judged():
    first = in_turn((lead(), 80), (lead(200), 240), off_until(SECONDS))
    run = watch(np.hstack([first, lead(0, 1)]), config=CONFIG.changed({"limits": {"qt_unavailable_s": 150}}))
    alarm = only(run, "st_change")
    assert (alarm.cleared_s, "cannot be judged" in alarm.detail) == (pytest.approx(390, abs=11), True)
    assert (at(run, 260).why_no_st, at(run, 260, 1).why_no_st) == ("gap", None)


def test_the_baseline_outlasts_a_restart_and_only_a_person_resets_it():
    first, second = Monitor(FS, config=CONFIG), Monitor(FS, config=CONFIG)
    first.push(lead()[: 120 * FS])
    second.restore_baseline(json.loads(json.dumps(first.baseline_state())))
    events = second.push(lead(200)[: 200 * FS]) + second.reset_baseline() + second.push(lead(200)[200 * FS :])
    run = timeline(second, events)
    assert (at(run, 200).st_change_uv, at(run, SECONDS).st_change_uv) == pytest.approx((200, 0), abs=20)
    assert "baseline reset" in only(run, "st_change").detail


@pytest.mark.parametrize("stored", [[1], {"1": {}}, {"1": {"baseline_uv": 1e9, "change_uv": 0, "views": []}}])
def test_a_damaged_baseline_is_learned_again(stored):
    monitor = Monitor(FS, config=CONFIG)
    monitor.restore_baseline(monitor.baseline_state() | {"st": stored})
    run = timeline(monitor, monitor.push(lead(200)[: 120 * FS]))
    assert (at(run, 40).st_change_uv, at(run, 120).st_change_uv) == (None, pytest.approx(0, abs=15))


@pytest.mark.parametrize(
    ("why", "make"),
    [
        ("paced", lambda: ecg_of(80, qrs="paced").samples),
        ("wide_qrs", lambda: ecg_of(80, qrs="bundle_branch_block").samples),
        ("too_fast", lambda: ecg_of(80, hr_bpm=165, qtc_ms=360).samples),
        ("vt", lambda: ecg_of(80, Episode("vt", 70)).samples),
        ("vf", lambda: ecg_of(80, Episode("vf", 70)).samples),
        ("gap", lambda: ecg_of(80, Episode("lead_off", 75)).samples),
        ("signal_size", lambda: 1000 * ecg_of(80).samples),
        ("learning", lambda: ecg_of(10).samples),
        ("noise", lambda: ecg_of(80).samples + swaying(80)),
    ],
)
def test_st_is_absent_with_the_reason_where_it_means_nothing(why, make):
    (last,) = watch(make(), config=CONFIG).windows[-1].leads
    assert (last.st_uv, last.st_change_uv, last.why_no_st) == (None, None, why)


@pytest.mark.parametrize("what", ["st", "qtc", "timing"])
def test_st_is_withheld_where_the_source_cannot_support_it(what):
    monitor = Monitor(FS)
    monitor.withhold(what, "a reason")
    (last,) = timeline(monitor, monitor.push(lead()[: 60 * FS])).windows[-1].leads
    assert (last.st_uv, last.why_no_st) == (None, "withheld")
