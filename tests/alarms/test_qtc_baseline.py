"""The baseline QTc across changes of lead and of the kind of beat."""

import json
from functools import cache

import numpy as np
import pytest

from qtvlive import Config, Monitor
from qtvlive.series import analyze_beats
from qtvlive.sources.demo import Episode
from qtvlive.store.frames import column
from tests.watching import Run, ecg_of, kinds, only, timeline, watch

FS = 250
QUICK = Config.from_dict({"limits": {"qtc_delay_s": 60}, "warnings": {"baseline_s": 120}})
QTC_ALARMS = {"qtc_rise", "qtc_high", "qt_check"}


@cache
def lead_of(number, more_ms, qtcs):
    ramps = [Episode("qtc", at_s, value=360 + by_ms + more_ms, ramp_s=60) for at_s, by_ms in qtcs]
    return ecg_of(1500, *ramps, hr_bpm=60, qtc_ms=360 + more_ms, leads=number + 1).samples[:, number].copy()


class Stay:
    """Lead `b` has another QRS, and reads a QT that is longer by `other_ms`."""

    def __init__(self, *qtcs, other_ms=70):
        self.a, self.b = lead_of(0, 0, qtcs), lead_of(8, other_ms, qtcs)
        self.monitor, self.events = Monitor(FS, config=QUICK), []

    def sees(self, lead, until_s, after_off_s=0):
        self.events += self.monitor.push(np.full(after_off_s * FS, np.nan))
        self.events += self.monitor.push(lead[self.monitor.sample : until_s * FS])
        return timeline(self.monitor, self.events)

    @property
    def baseline_ms(self):
        return self.monitor.status().baseline.qtc_ms

    def rise_ms(self, run):
        return run.windows[-1].qtc_ms - self.baseline_ms


@pytest.mark.parametrize("off_s", [0, 20])
@pytest.mark.parametrize("other_ms", [-50, 80])
def test_the_step_at_a_change_of_lead_is_no_rise_and_the_old_leads_return_restores_its_baseline(other_ms, off_s):
    stay = Stay(other_ms=other_ms)
    stay.sees(stay.a, 300)
    first_ms = stay.baseline_ms
    run = stay.sees(stay.b, 700, off_s)
    assert (stay.rise_ms(run), stay.monitor.baseline_beat()) == (pytest.approx(0, abs=10), None)
    assert f"is {stay.baseline_ms:.0f} ms, from {first_ms:.0f}" in only(run, "baseline_changed").detail
    run = stay.sees(stay.a, 1100, off_s)
    assert (stay.baseline_ms, kinds(run) & QTC_ALARMS) == (first_ms, set())


def test_a_lead_that_is_inverted_and_put_back_again_and_again_leaves_the_baseline_as_it_was():
    stay = Stay()
    stay.sees(stay.a, 200)
    first_ms = stay.baseline_ms
    for turn, until_s in enumerate(range(330, 1500, 130), 1):
        run = stay.sees((-1) ** turn * stay.a * (1 + turn % 3), until_s, 10)
        assert stay.baseline_ms == pytest.approx(first_ms, abs=10)
    assert not kinds(run) & QTC_ALARMS


@pytest.mark.parametrize("entered", [False, True])
def test_the_rise_so_far_is_carried_across_a_change_of_lead_and_so_is_the_change_since_a_dose(entered):
    stay = Stay((300, 40), (900, 85), other_ms=-40)
    run = stay.sees(stay.a, 290)
    stay.events += stay.monitor.mark_dose() + (stay.monitor.set_baseline_qtc(stay.baseline_ms) if entered else [])
    stay.sees(stay.a, 600)
    run = stay.sees(stay.b, 890, 20)
    assert [stay.rise_ms(run), run.windows[-1].qtc_since_dose_ms] == pytest.approx([40, 40], abs=12)
    assert "qtc_rise" not in kinds(run)
    assert only(stay.sees(stay.b, 1300), "qtc_rise").cleared_s is None


def test_a_change_of_lead_does_not_end_a_qtc_alarm():
    stay = Stay((200, 170), other_ms=-80)
    stay.sees(stay.a, 600)
    run = stay.sees(stay.b, 1000, 20)
    assert run.windows[-1].qtc_ms < 480
    assert [only(run, kind).cleared_s for kind in sorted(QTC_ALARMS)] == [None] * 3


@pytest.mark.parametrize(("other_ms", "off_s"), [(90, 150), (0, 700)])
def test_a_rise_that_cannot_be_known_asks_for_a_check_until_the_old_lead_returns_or_a_person_answers(other_ms, off_s):
    for answered in (False, True):
        stay = Stay(other_ms=other_ms)
        stay.sees(stay.a, 300)
        run = stay.sees(stay.b, 1300, off_s)
        assert (kinds(run) & QTC_ALARMS, "cannot be known" in only(run, "qt_check").detail) == ({"qt_check"}, True)
        stay.events += stay.monitor.set_baseline_qtc(run.windows[-1].qtc_ms) if answered else []
        assert only(stay.sees(stay.b if answered else stay.a, 1500, 10), "qt_check").cleared_s > 1300


def test_a_rise_while_the_lead_was_off_is_seen_though_it_returns_inverted():
    stay = Stay((320, 80))
    stay.sees(stay.a, 300)
    assert only(stay.sees(-stay.a, 900, 400), "qtc_rise").cleared_s is None


def test_after_a_restart_each_known_lead_has_its_baseline_and_an_unknown_one_is_in_doubt():
    stay = Stay()
    stay.sees(stay.a, 300)
    alone, first_ms = stay.monitor.baseline_state(), stay.baseline_ms
    stay.sees(stay.b, 600, 20)
    both, second_ms = json.loads(json.dumps(stay.monitor.baseline_state())), stay.baseline_ms
    for state, lead, baseline_ms, alarms in (
        (both, stay.a, first_ms, set()),
        (both, stay.b, second_ms, set()),
        (alone, stay.b, second_ms, {"qt_check"}),
    ):
        resumed = Monitor(FS, config=QUICK)
        resumed.restore_baseline(state)
        run = timeline(resumed, resumed.push(lead[: 200 * FS]))
        assert (resumed.status().baseline.qtc_ms, kinds(run) & QTC_ALARMS) == (
            pytest.approx(baseline_ms, abs=12),
            alarms,
        )


@pytest.mark.parametrize(("entered", "asked", "kind"), [(True, False, "qtc_rise"), (False, True, "qt_check")])
def test_an_abrupt_rise_in_one_lead_is_not_lost_to_an_entered_baseline_or_a_relearning(entered, asked, kind):
    samples, monitor = ecg_of(600, Episode("qtc", 300, value=540, ramp_s=30), leads=3).samples, Monitor(FS, 3, QUICK)
    events = (monitor.set_baseline_qtc(405) if entered else []) + monitor.push(samples[: 330 * FS])
    events += (monitor.relearn() if asked else []) + monitor.push(samples[330 * FS :])
    assert kinds(timeline(monitor, events)) & QTC_ALARMS == {"qtc_high", kind}


def test_a_standstill_does_not_lower_qtc():
    run = watch(ecg_of(240, Episode("asystole", 120, 180)).samples)
    assert run.windows[-1].qtc_ms == pytest.approx(run.windows[10].qtc_ms, abs=10)


@pytest.mark.parametrize("value", [float("nan"), 1e9, -1e9])
@pytest.mark.parametrize("name", ["qtc_ms", "offset_ms", "t_end_ms"])
def test_a_stored_baseline_with_an_impossible_number_is_learned_again(name, value):
    stay = Stay()
    stay.sees(stay.a, 200)
    state, resumed = json.loads(json.dumps(stay.monitor.baseline_state())), Monitor(FS, config=QUICK)
    next(part for part in (state, state["views"][0], state["views"][0]["beat"]) if name in part)[name] = value
    resumed.restore_baseline(state)
    assert resumed.status().baseline.qtc_ms is None
    resumed.push(stay.a[: 200 * FS])
    assert resumed.status().baseline.qtc_ms == pytest.approx(stay.baseline_ms, abs=1)


def test_a_table_of_beats_carries_the_rise_as_the_monitor_did():
    stay = Stay(other_ms=80)
    stay.sees(stay.a, 300)
    beats = stay.sees(stay.b, 700, 20).beats
    assert kinds(Run(analyze_beats(beats, QUICK), 700)) == {"baseline_changed"}


@pytest.mark.parametrize("qrs", ["paced", "bundle_branch_block"])
@pytest.mark.parametrize(("every_s", "length_s"), [(200, 100), (20, 6)])
def test_two_kinds_of_beat_have_a_qt_each_and_taking_turns_is_no_rise(qrs, every_s, length_s):
    ecg, wide = ecg_of(1200, hr_bpm=60, qtc_ms=380), ecg_of(1200, hr_bpm=60, qtc_ms=420, qrs=qrs)
    samples, peaks_s = ecg.samples.copy(), ecg.beats.time_s
    for start_s in range(200, 1150, every_s):
        first, last = (round(FS * (peaks_s[peaks_s > s][0] - 0.3)) for s in (start_s, start_s + length_s))
        samples[first:last] = wide.samples[first:last]
    monitor = Monitor(FS, config=QUICK)
    run = timeline(monitor, monitor.push(samples))
    assert kinds(run) <= {"baseline_changed"}
    qt_ms = column(run.beats_between(700, 1190), "qt_ms")
    assert np.isfinite(qt_ms).mean() > 0.95
    wide_ms = np.median(wide.beats.qt_ms)
    assert np.nanmax(np.minimum(abs(qt_ms - 380), abs(qt_ms - wide_ms))) < 35
    qtc_ms = column(run.windows[70:], "qtc_ms")
    assert np.minimum(abs(qtc_ms - 380), abs(qtc_ms - wide_ms)).max() < 25
    assert np.nanmax(column(run.windows, "sdqt_ms")) < 10
