"""An alarm's own start and numbers, and the codes for a window's absent values."""

import numpy as np
import pytest

import qtvlive
from qtvlive import Alarm, Config, Monitor
from qtvlive.alarms.annunciator import Annunciator
from qtvlive.alarms.onsets import BEATS_BEFORE_STATED, af_change
from qtvlive.alarms.tracker import Debounced, Tracker
from qtvlive.engine import codes
from qtvlive.reasons import WORDS
from qtvlive.series import analyze_beats, beats_from_intervals, window_of
from qtvlive.sources.demo import Episode, Patient, SimulatedEcg
from qtvlive.store import upgrade
from tests.watching import Run, ecg_of, only, timeline, watch

ALL_ON = Config.from_dict({"limits": {"on": ["svt", "bigeminy", "trigeminy"]}})


def test_both_alarms_of_a_standstill_begin_at_its_last_beat_and_give_its_rr_interval():
    run = watch(ecg_of(50, Episode("asystole", 30, 35.2)).samples)
    before, after = max(zip(run.beats, run.beats[1:], strict=False), key=lambda pair: pair[1].rr_ms or 0)
    for kind, limit_s in (("pause", 3), ("asystole", 4)):
        alarm = only(run, kind)
        assert (alarm.began_s, alarm.limit, alarm.unit) == (before.time_s, limit_s, "s")
        assert alarm.value == alarm.lasted_s == round(after.rr_ms / 1000, 2)


def test_of_two_standstills_under_one_asystole_the_longer_gives_the_value():
    run = watch(ecg_of(60, Episode("asystole", 30, 35), Episode("asystole", 35.4, 45)).samples)
    pauses, asystole = [alarm for alarm in run.alarms if alarm.kind == "pause"], only(run, "asystole")
    assert (asystole.began_s, asystole.value) == (pauses[0].began_s, pauses[1].value)
    assert pauses[1].began_s == pytest.approx(pauses[0].began_s + pauses[0].value, abs=0.01)


@pytest.mark.parametrize(
    ("episodes", "span"),
    [
        ((Episode("vf", 20, 40, 0.2), Episode("asystole", 40, 55)), (40, 55)),
        ((Episode("asystole", 30, 40), Episode("vf", 40, 60)), (29.5, 40)),
        ((Episode("asystole", 0, 20),), (0, 20)),
    ],
)
def test_a_standstill_leaves_out_vf_and_the_time_before_the_signal(episodes, span):
    alarm = only(watch(ecg_of(70, *episodes, wander_mv=0).samples), "asystole")
    assert (alarm.began_s, alarm.began_s + alarm.value) == pytest.approx(span, abs=1)


@pytest.mark.parametrize("gap_s", [5, 4000])
def test_a_standstill_leaves_out_a_gap(gap_s):
    samples, monitor = ecg_of(60, Episode("asystole", 28, 42)).samples, Monitor(250)
    events = monitor.push(samples[:7500]) + monitor.skip(250 * gap_s) + monitor.push(samples[7500:])
    alarm = only(timeline(monitor, events), "asystole")
    assert (alarm.began_s, alarm.value) == pytest.approx((30 + gap_s, 12), abs=0.5)


def test_a_standstill_that_is_cut_short_is_not_given_its_length_at_the_start():
    monitor = Monitor(250)
    monitor.push(ecg_of(60, Episode("asystole", 30)).samples)
    (ended,) = monitor.set_limits(off=["pause"])
    assert (ended.value, ended.lasted_s) == (None, pytest.approx(30, abs=1))


@pytest.mark.parametrize(
    ("kind", "episode", "hr_bpm"),
    [
        ("vt", Episode("vt", 30, 40, 150), 70),
        ("nsvt", Episode("vt", 30, 31.6, 150), 70),
        ("ventricular_rhythm", Episode("vt", 30, 50, 70), 60),
    ],
)
def test_a_run_begins_at_its_first_beat(kind, episode, hr_bpm):
    run = watch(ecg_of(60, episode, hr_bpm=hr_bpm).samples)
    alarm, first = only(run, kind), next(beat for beat in run.beats if beat.label == "V")
    assert (alarm.began_s, alarm.limit, alarm.unit) == (first.time_s, 100, "bpm")
    assert alarm.value == pytest.approx(episode.value, abs=3)
    assert alarm.lasted_s == max(beat.time_s for beat in run.beats if beat.label == "V") - first.time_s


@pytest.mark.parametrize(
    ("kind", "rhythm", "early"),
    [
        ("bigeminy", "bigeminy", "VN"),
        ("trigeminy", "trigeminy", "VNN"),
        ("svt", "SVT", "S"),
        (None, "ventricular rhythm", "V"),
    ],
)
def test_a_pattern_begins_at_its_first_early_beat(kind, rhythm, early):
    labels = "N" * 30 + early * 8
    beats = beats_from_intervals([800 if label == "N" else 450 for label in labels], [np.nan] * len(labels), labels)
    run = Run(analyze_beats(beats, ALL_ON), 60)
    assert [beat.rhythm for beat in run.beats].index(rhythm) - BEATS_BEFORE_STATED[rhythm] == 30
    assert not kind or only(run, kind).began_s == beats[30].time_s


def test_a_monitor_dates_a_pattern_in_the_same_way():
    run = watch(ecg_of(60, Episode("bigeminy", 30)).samples, config=ALL_ON)
    assert only(run, "bigeminy").began_s == next(beat.time_s for beat in run.beats if beat.label == "V")


@pytest.mark.parametrize("onset_s", [0, 150])
def test_af_is_dated_back_to_its_onset_in_a_monitor_and_in_a_table_of_its_beats(onset_s):
    run = watch(ecg_of(220, Episode("af", onset_s)).samples)
    alarm, again = only(run, "af"), only(Run(analyze_beats(run.beats), 220), "af")
    assert alarm.began_s == again.began_s == pytest.approx(onset_s, abs=3)
    assert alarm.raised_s > onset_s + 15


def test_a_change_of_rhythm_is_sought_between_pvcs_and_never_before_its_bound_or_a_gap():
    rr_ms = np.concatenate([np.random.default_rng(1).uniform(350, 750, 100), np.full(40, 900.0)])
    pvcs = np.isin(np.arange(140), [110, 120])
    rr_ms[[110, 120]], rr_ms[[111, 121]] = 450, 1350
    times_s = rr_ms.cumsum() / 1000
    assert af_change(times_s, rr_ms, pvcs, 139, 0, begins=False) == 100
    assert all(least <= af_change(times_s, rr_ms, pvcs, 139, least, begins=False) <= 139 for least in range(140))
    times_s[115:], rr_ms[115] = times_s[115:] + 20, np.nan
    assert af_change(times_s, rr_ms, pvcs, 139, 0, begins=False) == 115


@pytest.mark.parametrize(("kind", "bpm", "limit"), [("brady", 30, 40), ("tachy", 160, 140)])
def test_a_rate_begins_at_the_first_beat_counted_and_its_value_follows_its_words(kind, bpm, limit):
    monitor = Monitor(250)
    events = monitor.push(ecg_of(90, Episode("rate", 30, 60, bpm)).samples)
    raised, *_, ended = (event for event in events if isinstance(event, Alarm) and event.kind == kind)
    counted = [
        beat for beat in timeline(monitor, events).beats if raised.began_s <= beat.time_s < raised.raised_s - 0.3
    ]
    assert raised.detail == f"{raised.value:.0f} bpm for {len(counted)} beats, limit {limit}"
    assert (ended.began_s, ended.limit, f"to {ended.value:.0f} bpm" in ended.detail) == (raised.began_s, limit, True)


def test_vf_noise_and_a_lead_that_is_off_begin_when_the_signal_changed():
    samples = ecg_of(150, Episode("vf", 20, 40), Episode("noise", 70, 90, 1.5)).samples.copy()
    samples[120 * 250 :] = np.nan
    run = watch(samples)
    assert [only(run, kind).began_s for kind in ("vf", "noise", "lead_off")] == pytest.approx([20, 70, 120], abs=1)


def test_withheld_numbers_are_absent_but_the_start_is_not():
    monitor = Monitor(250)
    monitor.withhold("timing", "the rate is wrong")
    run = timeline(monitor, monitor.push(ecg_of(70, Episode("vt", 20, 30), Episode("asystole", 50, 56)).samples))
    assert {(each.value, each.limit, each.unit, each.began_s < each.raised_s) for each in run.alarms} == {
        (None, None, None, True)
    }
    assert {(each.why_no_indices, each.why_no_qtc) for each in run.windows[-2:]} == {("withheld", "withheld")}


def test_an_alarm_that_is_judged_on_windows_begins_when_its_condition_first_held():
    alarm = Debounced("qtc_high", Tracker())
    alarm.update("long", 10, 60, 60)
    alarm.hold(20)
    assert alarm.update("long", 100, 60, 60) == []
    (raised,) = alarm.update("long", 150, 60, 60)
    assert raised.began_s == 10


def test_a_latched_alarm_takes_its_start_to_another_timeline():
    annunciator, tracker = Annunciator(lambda: 0.0), Tracker()
    annunciator.observe(tracker.start("vt", "", 10) + tracker.end("vt", 20))
    annunciator.shift(-100)
    assert [(each.alarm.began_s, each.alarm.lasted_s) for each in annunciator.present()] == [(-90, 10)]


def test_a_code_is_there_exactly_when_its_values_are_not_and_an_old_sentence_gives_the_same():
    episodes = Episode("vt", 100, 130), Episode("vf", 150, 180), Episode("noise", 220, 290, 1.5)
    windows = watch(ecg_of(300, *episodes).samples).windows
    assert {"vt", "vf", None} < {each.why_no_qtc for each in windows}
    for window in windows:
        stored = zip(upgrade.window_codes(window.reason), (window.qtrr_nn, window.qtc_ms), strict=True)
        assert [code if value is None else None for code, value in stored] == [window.why_no_indices, window.why_no_qtc]


@pytest.mark.parametrize("reason", codes.REASONS[1:])
def test_every_reason_of_a_beat_has_a_code_for_its_window(reason):
    beats = [beat._replace(usable=False, reason=reason) for beat in beats_from_intervals([800] * 90, [np.nan] * 90)]
    window = window_of(beats)
    assert {window.why_no_indices, window.why_no_qtc} <= set(WORDS)


@pytest.mark.parametrize(
    ("kind", "cleared_s", "detail", "expected"),
    [
        ("pause", 36.04, "no QRS for 6.1 s", (29.5, 6.1)),
        ("asystole", 36.88, "no QRS for 6.1 s", (28.6, 6.1)),
        ("asystole", None, "no QRS for 4.0 s", (28.6, 4.0)),
        ("asystole", 90.0, "no QRS for 4.0 s", (28.6, None)),
        ("asystole", 90.0, "no QRS for 4.0 s; ended: the analysis was restarted", (28.6, None)),
        ("pause", 36.04, None, (29.6, None)),
        ("brady", 60.0, "down to 31 bpm, limit 40", (33.0, 31.0)),
        ("vf", 60.0, "fibrillation or flutter waveform", (33.0, None)),
    ],
)
def test_an_earlier_releases_alarm_gets_its_start_and_the_number_in_its_words(kind, cleared_s, detail, expected):
    alarm = upgrade.alarm(Alarm(1, kind, "high", 33.0, cleared_s, detail, None, None), Config().limits)
    assert (round(alarm.began_s, 1), alarm.value) == expected
    assert upgrade.alarm(alarm, Config().limits) == alarm


def test_a_monitor_takes_up_the_baseline_of_an_earlier_release():
    monitor = Monitor(250)
    monitor.restore_baseline({"measured_by": ["smooth", "shift", "fridericia"], "pre_vt": None, "qtc_ms": 410.0})
    assert monitor.status().baseline.qtc_ms == 410


def test_a_run_lasts_to_its_last_beat_and_not_until_its_alarm_clears():
    ecg = SimulatedEcg(Patient(episodes=(Episode("vt", 40, 44),)), 60)
    result = qtvlive.analyze(ecg.samples, fs=ecg.fs)
    (alarm,), (run,) = (
        result.alarms.query("kind == 'vt'").itertuples(),
        result.episodes.query("kind == 'v_run'").itertuples(),
    )
    assert alarm.ended_s == run.end_s < alarm.cleared_s - 2
    assert result.episodes.query("kind == 'vt'").end_s.tolist() == pytest.approx([run.end_s])
