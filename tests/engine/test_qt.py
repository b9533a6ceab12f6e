"""The marks on the average beat: how they hold, move and are doubted, and how a person overrules them."""

import json

import numpy as np
import pytest

from qtvlive import Config, InputError, Monitor
from qtvlive.engine.facade import trained_models
from qtvlive.engine.models.contract import LayerWeights, Model
from qtvlive.engine.repolarisation.delineator_features import DELINEATOR_CONTRACT, POINTS
from qtvlive.sources.demo import Episode
from qtvlive.store.frames import column
from tests.watching import ecg_of, kinds, only, qt_errors_ms, timeline, watch

FS = 250
MOVED = "QT marks moved"


def delineator(t_end_ms, spread_ms=10):
    """A model that marks fixed times, whatever it is shown. Each answer falls off by e in `spread_ms`."""
    inputs, outputs = DELINEATOR_CONTRACT.inputs, DELINEATOR_CONTRACT.outputs
    first, second = LayerWeights(np.zeros((len(inputs), 16)), np.zeros(16)), np.zeros((16, len(outputs)))
    for point, (mark_ms, scale_ms) in enumerate([(-40, 3), (48, 3), (240, 3), (t_end_ms, spread_ms)]):
        for unit, sign in enumerate((1, -1), 2 * point):  # together, the distance in time from the mark
            first.weights[inputs.index("time"), unit], first.biases[unit] = sign, -sign * 3 * (mark_ms / 1000 - 0.3)
            second[unit, [f".{POINTS[point]}." in name for name in outputs]] = -333 / scale_ms
    return trained_models().replaced(Model(DELINEATOR_CONTRACT, [first, LayerWeights(second, np.zeros(len(outputs)))]))


class Fickle:
    """A monitor of a heart with a large U wave, whose delineator can be made to change its mind."""

    def __init__(self, t_end_ms, *episodes, limits=None):
        self.samples = ecg_of(1500, *episodes, hr_bpm=60, u_wave_mv=0.15).samples
        models = delineator(t_end_ms)
        self._weights = models.weights.copy()
        models.weights = self._weights.view()
        models.weights.flags.writeable = False  # or the engine is compiled again, for another type of array
        config = Config.from_dict({"limits": {"qtc_delay_s": 30} | (limits or {}), "warnings": {"baseline_s": 120}})
        self.monitor, self.events = Monitor(FS, config=config, models=models), []

    def until(self, time_s):
        self.events += self.monitor.push(self.samples[self.monitor.sample : time_s * FS])
        return timeline(self.monitor, self.events)

    def believes(self, t_end_ms, spread_ms=10):
        self._weights[:] = delineator(t_end_ms, spread_ms).weights


T_END, U_END = 365, 530  # after the R peak


def test_a_ten_second_strip_of_a_slow_heart_has_a_qt():
    ecg = ecg_of(10, hr_bpm=48, leads=12)
    run = watch(ecg.samples)
    assert np.nanmedian(column(run.beats, "qt_ms")) == pytest.approx(np.median(ecg.beats.qt_ms), abs=15)
    assert run.windows[-1].qtc_ms == pytest.approx(405, abs=15)


@pytest.mark.parametrize("qtc_ms", [560, 700])
def test_a_long_qt_is_neither_shortened_nor_declined(qtc_ms):
    ecg = ecg_of(60, hr_bpm=55, qtc_ms=qtc_ms)
    assert abs(qt_errors_ms(watch(ecg.samples), ecg)).max() < 20


def test_at_140_bpm_the_onset_is_not_put_on_the_p_wave():
    ecg = ecg_of(60, hr_bpm=140, noise_mv=0.01)
    beats = [beat for beat in watch(ecg.samples).beats if beat.qt_ms]
    assert len(beats) > 100
    assert max(beat.time_s - beat.qrs_onset_s for beat in beats) < 0.06


def test_each_lead_has_marks_of_its_own_and_the_global_qt_spans_them():
    samples = ecg_of(40, hr_bpm=60).samples[:, 0]
    monitor = Monitor(FS, 2)
    beats = timeline(monitor, monitor.push(np.c_[samples, ecg_of(40, hr_bpm=60, qtc_ms=445).samples])).beats
    early, late = monitor.average_beat(1), monitor.average_beat(2)
    assert late.own_t_end_ms - early.own_t_end_ms > 15
    assert beats[-1].qt_global_ms >= late.own_t_end_ms - late.own_onset_ms - 4 > beats[-1].qt_ms - 4
    assert all(beat.qt_global_ms == beat.qt_ms for beat in watch(samples).beats)


@pytest.mark.parametrize(("change_ms", "followed_ms"), [(1.5, 0), (12, 10)])
def test_the_marks_do_not_follow_the_delineators_own_scatter(change_ms, followed_ms):
    steady, fickle = Fickle(T_END), Fickle(T_END)
    fickle.until(200)
    fickle.believes(T_END + change_ms)
    ours, theirs = (column(heart.until(1500).beats[-200:], "qt_ms").mean() for heart in (fickle, steady))
    assert ours - theirs == pytest.approx(followed_ms, abs=0.7 + followed_ms / 5)


def test_one_stray_answer_does_not_move_the_marks():
    heart = Fickle(T_END)
    heart.until(200)
    heart.believes(U_END)
    heart.until(340)
    heart.believes(T_END)
    assert np.ptp(column(heart.until(700).beats[30:], "qt_ms")) < 30


def test_a_move_to_another_wave_is_reported_spans_no_variance_and_takes_the_baseline_along():
    heart = Fickle(T_END)
    before = heart.until(200).windows[-1]
    heart.believes(U_END)
    run, monitor = heart.until(1000), heart.monitor
    (move,) = [beat for beat in run.beats[30:] if beat.reason == MOVED]
    after = [window for window in run.windows if window.time_s > move.reported_s]
    assert "since the QT marks moved" in after[0].reason
    assert max(window.sdqt_ms or 0 for window in after) < 2 * before.sdqt_ms + 2
    beat = monitor.average_beat()
    assert [window.qt_ms for window in after[1:]] == pytest.approx(
        [beat.t_end_ms - beat.qrs_onset_ms] * len(after[1:]), abs=10
    )
    assert monitor.status().baseline.qtc_ms == pytest.approx(after[-1].qtc_ms, abs=10)
    assert monitor.baseline_beat().t_end_ms == pytest.approx(beat.t_end_ms, abs=10)
    assert "qtc_rise" not in kinds(run)


def test_a_move_onto_a_wave_that_the_baseline_lacked_is_a_rise():
    heart = Fickle(T_END)
    time_s = np.arange(len(heart.samples)) / FS
    for peak_s in ecg_of(1500, hr_bpm=60).beats.time_s[200:1000]:
        near = slice(round(FS * peak_s), round(FS * (peak_s + 0.7)))
        heart.samples[near, 0] += 0.35 * np.exp(-(((time_s[near] - peak_s - 0.4) / 0.07) ** 2))
    heart.until(200)
    baseline_ms = heart.monitor.status().baseline.qtc_ms
    heart.believes(U_END)
    assert only(heart.until(1000), "qtc_rise").cleared_s is None
    assert heart.monitor.status().baseline.qtc_ms == baseline_ms


def test_a_move_does_not_end_a_qtc_alarm_until_a_person_confirms_it():
    heart = Fickle(U_END)
    heart.until(200)
    heart.believes(T_END)
    run = heart.until(1000)
    assert (run.windows[-1].qtc_ms < 440, only(run, "qtc_high").cleared_s) == (True, None)
    assert only(run, "qt_check").cleared_s is None
    heart.monitor.set_t_end(heart.monitor.average_beat().t_end_ms)
    run = heart.until(1100)
    assert 1000 < only(run, "qtc_high").cleared_s == only(run, "qt_check").cleared_s


@pytest.mark.parametrize(("t_end_ms", "expected"), [(T_END, set()), (430, {"qt_check"}), (480, {"qt_check"})])
def test_an_unsure_qt_says_so_and_asks_for_a_check_if_it_may_be_over_the_limit(t_end_ms, expected):
    heart = Fickle(t_end_ms)
    heart.believes(t_end_ms, spread_ms=40)
    run = heart.until(100)
    window = run.windows[-1]
    assert (window.qt_unsure, kinds(run)) == (True, expected)
    assert window.qtc_lower_ms + 40 < window.qtc_ms < window.qtc_upper_ms - 40


def test_doubt_does_not_end_a_qtc_alarm():
    heart = Fickle(490)
    heart.until(200)
    heart.believes(410, spread_ms=70)
    run = heart.until(1500)
    assert (run.windows[-1].qtc_ms < 490, only(run, "qtc_high").cleared_s) == (True, None)


@pytest.mark.parametrize("lock", [False, True])
def test_a_persons_t_end_holds_and_only_a_locked_one_outlasts_a_change_of_the_delineators_mind(lock):
    heart = Fickle(T_END)
    before = heart.until(200).windows[-1]
    heart.monitor.set_t_end(heart.monitor.average_beat().t_end_ms + 30, lock)
    assert heart.monitor.status().no_qt == "the QT marks moved"
    window = heart.until(500).windows[-1]
    assert window.qt_ms == pytest.approx(before.qt_ms + 30, abs=5)
    assert heart.monitor.status().baseline.qtc_ms == pytest.approx(window.qtc_ms, abs=8)
    heart.believes(U_END)
    later = heart.until(1200).windows[-1]
    assert later.qt_ms == pytest.approx(window.qt_ms if lock else U_END + 40, abs=15)
    assert (heart.monitor.status().t_end_placed, later.qt_unsure) == (
        ("locked", True) if lock else ("automatic", False)
    )


def test_a_locked_t_end_follows_the_heart_outlasts_a_restart_and_can_be_given_back():
    ecg, monitor = ecg_of(500, Episode("qtc", 100, value=455, ramp_s=200)), Monitor(FS)
    monitor.push(ecg.samples[: 60 * FS])
    monitor.set_t_end(monitor.average_beat().t_end_ms - 25, lock=True)
    locked = timeline(monitor, monitor.push(ecg.samples[60 * FS : 480 * FS])).beats[-1]
    assert locked.qt_ms == pytest.approx(ecg.beats.qt_ms[-20:].mean() - 25, abs=12)
    resumed = Monitor(FS)
    resumed.restore_baseline(json.loads(json.dumps(monitor.baseline_state())))
    assert timeline(resumed, resumed.push(ecg.samples[-30 * FS :])).beats[-1].qt_ms == pytest.approx(
        locked.qt_ms, abs=8
    )
    monitor.set_t_end(None)
    assert timeline(monitor, monitor.push(ecg.samples[480 * FS :])).beats[-1].qt_ms == pytest.approx(
        locked.qt_ms + 25, abs=8
    )


def test_a_person_can_choose_the_qt_lead_and_enter_a_baseline():
    samples, monitor = ecg_of(400, leads=2).samples, Monitor(FS, 2, lead_names=["II", "V5"])
    for lead, name in ((1, "II"), (2, "V5")):
        monitor.set_qt_lead(name)
        assert timeline(monitor, monitor.push(samples[monitor.sample :][: 20 * FS])).beats[-1].qt_lead == lead
    monitor.set_baseline_qtc(330)
    assert kinds(timeline(monitor, monitor.push(samples[monitor.sample :]))) == {"qtc_rise", "baseline_changed"}


def test_an_impossible_correction_is_refused_with_the_way_out():
    monitor = Monitor(FS)
    with pytest.raises(InputError, match="no marked average beat yet"):
        monitor.set_t_end(350)
    monitor.push(ecg_of(20).samples)
    for wrong in (20, 5000, float("nan"), "late"):
        with pytest.raises(InputError, match="ms after the R peak"):
            monitor.set_t_end(wrong)
    with pytest.raises(InputError, match="250 to 800"):
        monitor.set_baseline_qtc(0.42)


@pytest.mark.parametrize("kind", ["vt", "vf"])
def test_there_is_no_qtc_during_vt_or_vf_and_no_false_one_after_it(kind):
    run = watch(ecg_of(140, Episode(kind, 62, 100)).samples)
    alarm = only(run, kind)
    during = [window for window in run.windows if alarm.raised_s < window.time_s < alarm.cleared_s]
    assert {(w.qt_ms, w.qtc_ms, w.qtc_upper_ms, w.reason[-5:]) for w in during} == {
        (None, None, None, f"in {kind.upper()}")
    }
    assert run.windows[-1].qtc_ms == pytest.approx(run.windows[5].qtc_ms, abs=25)
