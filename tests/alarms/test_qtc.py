"""The QTc alarms alone, on windows that the test makes up."""

from types import SimpleNamespace

import pytest

from qtvlive import Config, Monitor, Window
from qtvlive.alarms.qtc import QtcWatch
from qtvlive.alarms.tracker import Tracker
from qtvlive.engine.indices.meter import Breaks, WindowReading
from qtvlive.store import upgrade
from tests.watching import ecg_of, kinds, timeline


def story(window_at, seconds=3600, restored=None, beat=None):
    """`window_at` gives a window's fields for a time, or None for a window in VT."""
    watch, alarms = QtcWatch(Config(), Tracker(), lambda: beat), []
    if restored:
        watch.baseline.restore(upgrade.baselines(restored))
    for time_s in range(10, seconds, 10):
        fields = window_at(time_s) or {}
        breaks = Breaks(*(fields.pop(name, 0) for name in Breaks._fields))
        reading = WindowReading(
            Window(time_s, qt_ms=fields.get("qtc_ms"), **fields), 0, 0, "", None, None, breaks, 0, 0, None
        )
        alarms += watch.update(reading, Config().limits, time_s, blind=not fields)[0]
    return [(alarm.kind, alarm.phase) for alarm in alarms]


def unsure(lower_ms, qtc_ms, upper_ms):
    return {"qtc_ms": qtc_ms, "qtc_lower_ms": lower_ms, "qtc_upper_ms": upper_ms, "qt_unsure": True}


def test_a_sure_long_qtc_needs_no_check():
    assert story(lambda _: {"qtc_ms": 530}) == [("qtc_high", "raised")]


def test_a_lower_bound_that_wavers_at_the_limit_is_not_silence():
    assert story(lambda time_s: unsure(497 + 6 * (time_s // 120 % 2), 560, 600)) == [("qt_check", "raised")]


def test_repeated_vt_pauses_the_delay_and_does_not_restart_it():
    assert story(lambda time_s: {"qtc_ms": 600} if time_s % 240 else None) == [("qtc_high", "raised")]


def test_a_move_just_before_the_alarm_asks_for_a_check():
    assert story(lambda time_s: {"qtc_ms": 600} if time_s < 280 else {"qtc_ms": 430, "moved_s": 275}) == [
        ("qt_check", "raised")
    ]


class BeatWithNoLikeWave:
    def gains_to(self, other):
        return {0: 1.0}

    def marked_like(self, other, step_ms):
        return None


class BeatWithAnEarlyLikeWave(BeatWithNoLikeWave):
    qt_ms = 400

    def marked_like(self, other, step_ms):
        return SimpleNamespace(qt_ms=260)


@pytest.mark.parametrize("beat", [BeatWithNoLikeWave(), BeatWithAnEarlyLikeWave()])
@pytest.mark.parametrize(("last_ms", "kind"), [(330, None), (450, "qt_check"), (495, "qtc_rise")])
def test_a_step_down_of_the_marks_neither_hides_a_later_rise_nor_makes_one(last_ms, kind, beat):
    def window_at(time_s):
        return {"qtc_ms": 420} if time_s < 900 else {"qtc_ms": 290 if time_s < 1500 else last_ms, "moved_s": 895}

    assert story(window_at, beat=beat) == [(kind, "raised")] * bool(kind)


def test_steps_up_and_down_of_the_marks_cannot_walk_the_baseline_up():
    def window_at(time_s):
        turn = min(time_s // 300, 11)
        return {"qtc_ms": 400 if time_s < 900 else (340, 490)[turn % 2], "moved_s": 300 * turn * (time_s >= 900)}

    assert ("qtc_rise", "raised") in story(window_at, 4200, beat=BeatWithNoLikeWave())


@pytest.mark.parametrize(("breaks", "kind"), [(2, "qtc_high"), (3, "qt_unavailable")])
def test_a_qrs_that_changes_every_half_minute_does_not_stop_the_qtc_alarms_in_silence(breaks, kind):
    def window_at(time_s):
        return {"qtc_ms": 560} | dict.fromkeys(Breaks._fields[:breaks], time_s // 30 * 30)

    assert story(window_at) == [(kind, "raised")]


def test_a_qrs_that_edges_over_120_ms_is_no_recovery():
    wide = {"qrs_ms": 121, "qtc_adjusted_ms": 486}
    assert story(lambda time_s: {"qtc_ms": 512} | (wide if time_s > 400 else {})) == [("qtc_high", "raised")]


@pytest.mark.parametrize(("since_s", "expected"), [(0, []), (900, [("qt_check", "raised")])])
def test_only_doubt_that_has_come_since_the_baseline_may_hide_a_rise(since_s, expected):
    assert story(lambda time_s: unsure(380, 400, 490) if time_s > since_s else {"qtc_ms": 400}) == expected


@pytest.mark.parametrize(("baseline_ms", "risen"), [(586, True), (430, True), (460, False)])
def test_a_baseline_of_the_first_release_is_kept_unless_it_was_read_on_a_later_wave(baseline_ms, risen):
    alarms = story(lambda time_s: {"qtc_ms": 430 if time_s < 900 else 495}, 3600, {"qtc_ms": baseline_ms})
    assert alarms == [("qtc_rise", "raised")] * risen


@pytest.mark.parametrize("correction_ms", [-80, 90])
def test_after_a_restart_the_baseline_is_marked_as_the_beats_now_are(correction_ms):
    samples, config = ecg_of(400, hr_bpm=55).samples, Config.from_dict({"warnings": {"baseline_s": 60}})
    monitor, resumed = Monitor(250, config=config), Monitor(250, config=config)
    monitor.push(samples[:25_000])
    monitor.set_t_end(monitor.average_beat().t_end_ms + correction_ms)
    monitor.push(samples[25_000:35_000])
    resumed.restore_baseline(monitor.baseline_state())
    run = timeline(resumed, resumed.push(samples))
    assert kinds(run) == {"baseline_changed"}
    assert resumed.status().baseline.qtc_ms == pytest.approx(run.windows[-1].qtc_ms, abs=10)
