"""One bed's decisions, on a clock that the test moves."""

import time
from itertools import count

import numpy as np
import pytest

from qtvlive.config import Config
from qtvlive.errors import InputError
from qtvlive.events import Beat, Window
from qtvlive.monitor import Monitor
from qtvlive.outputs.base import Admission, Given, Noted, Reported, Stamp, Tick
from qtvlive.sources.demo import Episode
from qtvlive.sources.feed import feed, new_monitor
from qtvlive.store.layout import ACTIONS
from qtvlive.stream import Action, Block, Gap, Notice
from qtvlive.ward import commands
from qtvlive.ward.admissions import Bed
from qtvlive.ward.handlers import obey
from qtvlive.ward.history import History
from qtvlive.ward.intake import Arrival
from qtvlive.ward.supervision import Watchdog
from qtvlive.ward.withholding import Withholding
from tests.ward.rig import FS, alarms_in, ecg, events_in, info_of

STEP = FS // 2


class Bedside:
    def __init__(self, *episodes, screen=True, **options):
        self.now, self.sent, self.at = 100.0, [], 0
        self.samples = ecg(200, *episodes)
        self.watch = Bed(
            "bed1", "p1", info_of(), Config(), self.sent.append, screen=screen, clock=lambda: self.now, **options
        )
        self.watch.begin()

    def play(self, seconds, lag_s=0.0):
        for _ in range(round(seconds * FS / STEP)):
            self.now += STEP / FS
            self.at += STEP
            self.watch.receive(Arrival(Block(self.samples[self.at - STEP : self.at]), self.now - lag_s))

    def wait(self, seconds):
        for _ in range(round(seconds * 2)):
            self.now += 0.5
            self.watch.receive(None)

    def do(self, command):
        return obey(self.watch, command, "nurse")

    def story(self, kind):
        return [(alarm.phase, alarm.priority) for alarm in alarms_in(self.sent, kind)]

    @property
    def shown(self):
        return [each.alarm.kind for each in self.watch.view.shown_alarms]

    @property
    def rate(self):
        values = self.watch.view.values
        return values and values.status.hr_bpm


def test_a_silent_link_is_no_data_alone_and_takes_the_numbers_away():
    bed = Bedside()
    bed.play(20)
    assert bed.rate == pytest.approx(72, abs=4)
    bed.wait(1.5)
    assert bed.shown == []
    bed.wait(0.5)
    assert (bed.shown, bed.rate, bed.watch.view.stale) == (["no_data"], None, "no data")
    assert bed.watch.view.history.entries()[0].utc <= time.time()
    bed.wait(61)
    tick = [message for message in bed.sent if isinstance(message, Tick)][-1]
    assert (tick.status, tick.window, tick.stale) == (None, None, "no data")

    bed.watch.receive(Arrival(Gap(63 * FS), bed.now))
    bed.play(15)
    assert bed.story("no_data") == [("raised", "medium"), ("escalated", "high"), ("cleared", "high")]
    assert {alarm.began_s for alarm in alarms_in(bed.sent, "no_data")} == {20}
    assert bed.story("asystole") == bed.story("pause") == bed.story("lead_off") == bed.shown == []
    assert bed.rate == pytest.approx(72, abs=4)


def test_a_source_that_never_sends_is_no_data_too():
    bed = Bedside()
    bed.wait(2)
    assert bed.shown == ["no_data"]


def test_the_time_that_a_large_ward_takes_to_start_is_no_silence_of_the_source():
    bed = Bedside()
    bed.now += 5
    bed.wait(1)
    assert bed.shown == []
    bed.wait(1)
    assert bed.shown == ["no_data"]


def test_a_silent_link_does_not_end_a_patient_alarm():
    bed = Bedside(Episode("vf", 20))
    bed.play(35)
    bed.wait(30)
    assert bed.shown == ["vf", "no_data"]
    assert bed.story("vf") == [("raised", "high")]


def test_old_data_is_lagging_and_never_shown_as_current():
    bed = Bedside()
    bed.play(20)
    bed.now += 5
    bed.play(3, lag_s=5)
    assert (bed.shown, bed.rate) == (["lagging"], None)
    bed.play(1, lag_s=1)
    assert bed.shown == ["lagging"]
    bed.play(1)
    assert bed.story("lagging") == [("raised", "medium"), ("cleared", "medium")]
    assert bed.story("no_data") == []
    assert bed.rate


@pytest.mark.parametrize(("screen", "left"), [(True, ["vt"]), (False, [])])
def test_a_high_alarm_latches_only_where_somebody_can_acknowledge_it(screen, left):
    bed = Bedside(Episode("vt", 30, 35, value=130), screen=screen)
    bed.play(60)
    assert bed.story("vt") == [("raised", "high"), ("cleared", "high")]
    assert [kind for kind in bed.shown if kind == "vt"] == left


def test_an_error_in_the_engine_is_a_fault_and_the_next_vf_is_still_caught(monkeypatch):
    bed = Bedside(Episode("vf", 50))
    bed.play(20)
    with monkeypatch.context() as patch:
        patch.setattr(Monitor, "push", lambda *_, **waves: 1 / 0)
        bed.play(0.5)
        assert (bed.shown, bed.rate) == (["fault"], None)
        bed.play(5)
    bed.play(40)
    assert bed.shown == ["vf", "fault"]
    bed.play(40)
    assert bed.story("fault") == [("raised", "high"), ("cleared", "high")]
    assert "ZeroDivisionError" in alarms_in(bed.sent, "fault")[0].detail
    assert 50 < alarms_in(bed.sent, "vf")[0].raised_s < 60


def test_an_error_in_the_history_is_a_fault_and_the_analysis_goes_on(monkeypatch):
    bed = Bedside(Episode("vf", 20))
    monkeypatch.setattr(History, "handle", lambda *_: 1 / 0)
    bed.play(35)
    assert bed.shown == ["vf", "fault"]


def test_a_view_that_is_not_renewed_shows_a_fault_and_no_numbers():
    bed = Bedside()
    bed.play(20)
    watchdog = Watchdog(lambda: bed.watch.view, count(1))
    assert watchdog.view(bed.now + 1).values
    stalled = watchdog.view(bed.now + 4)
    assert stalled.values is None
    assert [(each.alarm.kind, each.sounding) for each in stalled.alarms] == [("fault", True)]


def test_a_new_patient_inherits_nothing():
    bed = Bedside(Episode("vf", 20))
    bed.do(commands.SetLimits({"tachy_bpm": 120}))
    bed.do(commands.Switch("brady", False))
    bed.play(35)
    bed.do(commands.Silence())
    bed.do(commands.Admit("p2"))
    view = bed.watch.view
    assert (view.patient, view.alarms, view.silence_left_s, view.config) == ("p2", (), 0, Config())
    assert [entry.title for entry in view.history.entries()] == ["New patient: p2"]
    assert len(view.history.trends(0)[0]) == len(view.history.strip(60).samples) == 0
    assert bed.story("vf")[-1] == ("cleared", "high")
    assert [each.patient for each in bed.sent if isinstance(each, Admission)] == ["p1", "p2"]


def test_patient_and_technical_alarms_say_alike_why_they_were_ended():
    bed = Bedside(Episode("vf", 20))
    bed.play(35)
    bed.watch.notice(Notice("link", True, "HL7 is down"), "HL7")
    bed.do(commands.Admit("p2"))
    for kind in ("vf", "link"):
        (ended,) = (alarm for alarm in alarms_in(bed.sent, kind) if alarm.phase == "cleared")
        assert ended.detail.endswith("; ended: a new patient was admitted")


def test_limits_take_effect_at_once_and_are_logged():
    bed = Bedside()
    bed.play(20)
    bed.do(commands.SetLimits({"brady_bpm": 90}))
    bed.play(10)
    assert bed.shown == ["brady"]
    bed.do(commands.Switch("brady", False))
    with pytest.raises(InputError, match="brady_bpm is 90; give less than tachy_bpm, 80"):
        bed.do(commands.SetLimits({"tachy_bpm": 80}))
    bed.play(5)
    assert bed.story("brady")[-1][0] == "cleared"
    assert [message.text for message in bed.sent if isinstance(message, Noted)] == [
        "Limits changed: brady_bpm 40 to 90",
        "Alarm turned off: Bradycardia",
    ]


def test_a_wrong_sampling_rate_withholds_every_rate_and_interval_while_it_lasts():
    bed = Bedside()
    bed.play(90)
    assert bed.watch.view.window.qtc_ms
    bed.watch.notice(Notice("rate_mismatch", True, "use --fs 260"), "source")
    bed.sent.clear()
    bed.play(11)
    assert (bed.shown, bed.watch.view.window.qtc_ms, bed.watch.view.values.average) == (["rate_mismatch"], None, None)
    ticks = [message for message in bed.sent if isinstance(message, Tick)]
    assert {(tick.status.hr_bpm, tick.status.hr_reason) for tick in ticks} == {(None, "the sampling rate is wrong")}
    events = [*events_in(bed.sent), *(tick.window for tick in ticks if tick.window)]
    assert {type(event) for event in events} == {Beat, Window}
    given = {name for event in events for name, value in event._asdict().items() if isinstance(value, float)}
    assert given == {"time_s", "reported_s", "r_mv", "p_wave", "coverage", "age_s"}
    bed.watch.notice(Notice("rate_mismatch", False), "source")
    bed.play(11)
    assert bed.rate
    assert bed.watch.view.window.qtc_ms
    assert bed.watch.view.window.pairs < 14  # none from while the rate was wrong


def test_alarms_go_on_under_a_wrong_sampling_rate_and_quote_no_rate():
    bed = Bedside(Episode("vt", 30, 45, value=170), Episode("asystole", 60))
    bed.watch.notice(Notice("rate_mismatch", True, "use --fs 260"), "source")
    bed.do(commands.Switch("rate_mismatch", False))
    bed.do(commands.Admit("p2"))
    bed.play(70)
    details = {alarm.detail for kind in ("vt", "asystole") for alarm in alarms_in(bed.sent, kind)}
    assert bed.story("vt")[0] == bed.story("asystole")[0] == ("raised", "high")
    assert details == {"no figure is given, as the sampling rate is wrong"}


def test_the_end_of_a_loss_does_not_bring_back_what_the_source_never_supported():
    withholding = Withholding(info_of(no_variability="no sample clock"))
    actions = withholding.after(Notice("samples_lost", True, "", ("rate", "variability")))
    actions += withholding.after(Notice("samples_lost", False))
    assert [action.arguments["what"] for action in actions] == ["rate", "rate"]


def test_indices_from_pairs_that_are_no_longer_recent_are_not_shown():
    bed = Bedside(Episode("bigeminy", 100))
    bed.play(100)
    assert bed.watch.view.window.qtvi
    bed.play(80)
    view = bed.watch.view
    assert view.values.window.qtvi
    assert (view.window.qtvi, view.window.qtrr_nn) == (None, None)
    assert view.window.reason.startswith("no usable pair for 0:01:")
    assert view.window.pvc_per_min > 20


def test_when_the_screen_goes_its_alarms_are_said_again_and_no_longer_latch():
    bed = Bedside(Episode("vt", 30, 35, value=130))
    bed.play(60)
    bed.watch.lose_screen("The terminal has gone")
    (said,) = [message.text for message in bed.sent if isinstance(message, Noted)]
    assert said.startswith("The terminal has gone. On the screen were: *** VENTRICULAR TACHYCARDIA")
    assert "vt" not in bed.shown


def test_a_mark_keeps_the_moment_of_its_key_and_the_ecg_around_it():
    bed = Bedside()
    bed.play(30)
    bed.do(commands.Mark("amiodarone", 25.0))
    bed.play(100)
    history = bed.watch.view.history
    (entry,) = history.entries()
    strip = history.strip_around(entry)
    assert (entry.title, entry.time_s) == ("Mark: amiodarone", 25.0)
    np.testing.assert_allclose(strip.samples, bed.samples[9 * FS : 33 * FS], atol=1e-6)
    assert len(strip.beats) == pytest.approx(24 * 72 / 60, abs=2)


def test_no_output_is_given_a_qtc_once_vt_has_begun():
    bed = Bedside(Episode("vt", 42))
    bed.play(41)
    assert [each for each in bed.sent if isinstance(each, Tick)][-1].window.qtc_ms
    bed.play(7)
    window = [each for each in bed.sent if isinstance(each, Tick)][-1].window
    assert (window.time_s, window.qtc_ms, window.reason.endswith("no QTc: in VT")) == (40, None, True)


def test_a_correction_of_the_qt_is_recorded_and_replays_to_the_same_events_and_a_refused_one_does_no_harm():
    bed = Bedside()
    with pytest.raises(InputError, match="no marked average beat"):
        bed.do(commands.SetTEnd(350))
    bed.play(30)
    bed.do(commands.SetTEnd(bed.watch.view.values.average.t_end_ms + 40, lock=True))
    bed.do(commands.SetQtLead(2))
    bed.do(commands.SetBaselineQtc(390))
    bed.play(30)
    notes = [each.text for each in bed.sent if isinstance(each, Noted)]
    assert [text[:12] for text in notes] == ["T end locked", "QT lead: V5", "Baseline QTc"]
    assert (bed.shown, bed.watch.view.window.qtc_ms > 430) == ([], True)
    items, monitor = [each.item for each in bed.sent if isinstance(each, Given)], new_monitor(info_of(), Config())
    assert all(set(item.arguments) == ACTIONS[item.name] for item in items if isinstance(item, Action))
    assert [event for item in items for event in feed(monitor, item, len)] == events_in(bed.sent)


def test_entering_the_pre_vt_zone_is_in_the_event_list_once_with_its_explanation():
    history = History(info_of())
    for time_s, in_zone in enumerate([False, True, True]):
        window = Window(time_s, qtrr_nn=20, qtrr_pn=18, in_zone=in_zone, zone_note="noise")
        history.handle(Reported(Stamp(0, 0, 0), window))
    assert [(each.title, each.detail) for each in history.entries()] == [
        ("NN + PN entered the pre-VT zone, at 38%", "no warning: noise")
    ]


def test_a_bed_in_standby_is_quiet_but_for_a_heartbeat_that_lasts():
    bed = Bedside(Episode("vf", 40, 70), Episode("asystole", 70))
    bed.wait(3)
    bed.do(commands.Discharge())
    assert bed.story("no_data")[-1][0] == "cleared"
    bed.sent.clear()
    bed.play(15)
    assert (bed.watch.view.heartbeat, bed.watch.view.stale, bed.rate, bed.shown) == (True, "standby", None, [])
    bed.play(50)
    assert "ventricular fibrillation" in bed.watch.view.alarms[0].alarm.detail
    bed.play(50)
    assert bed.story("standby_heartbeat") == [("raised", "medium"), ("escalated", "high")]
    bed.wait(15)
    assert (bed.shown, {event.kind for event in events_in(bed.sent)}) == ([], {"standby_heartbeat"})
    assert not any(isinstance(message, Given) for message in bed.sent)
    with pytest.raises(InputError, match="admit a patient first"):
        bed.do(commands.SetLimits({"tachy_bpm": 120}))
    bed.do(commands.Admit("p2"))
    assert bed.shown == ["no_data"]


def test_vf_alone_is_a_heartbeat_in_standby_and_an_admission_ends_that_alarm():
    bed = Bedside(Episode("vf", 0))
    bed.do(commands.Discharge())
    bed.play(12)
    assert [(each.alarm.kind, each.alarm.priority) for each in bed.watch.view.alarms] == [("standby_heartbeat", "high")]
    bed.do(commands.Admit("p2"))
    bed.play(10)
    assert bed.shown == ["vf"]


def test_acknowledging_leaves_alone_what_came_or_grew_worse_after_the_person_looked():
    bed = Bedside(Episode("vf", 20))
    bed.play(35)
    seen = tuple(each.name for each in bed.watch.view.shown_alarms)
    bed.wait(3)
    bed.do(commands.Acknowledge(seen))
    assert {each.alarm.kind: each.acknowledged for each in bed.watch.view.shown_alarms} == {
        "vf": True,
        "no_data": False,
    }
    seen = (bed.watch.view.shown_alarms[1].name,)
    bed.wait(61)
    with pytest.raises(InputError, match="look again"):
        bed.do(commands.Acknowledge(seen))


def test_a_refused_acknowledgement_leaves_a_hidden_alarm_waiting():
    bed = Bedside(Episode("vf", 60))
    bed.play(75)
    waiting = bed.watch.stay.annunciator.present()
    hidden = tuple(each.name for each in waiting if each.hidden)
    assert hidden
    with pytest.raises(InputError, match="look again"):
        bed.do(commands.Acknowledge(hidden))
    assert bed.watch.stay.annunciator.present() == waiting


def test_a_command_for_the_last_patient_is_refused():
    bed = Bedside()
    stay = bed.watch.view.stay
    bed.do(commands.Admit("p2"))
    with pytest.raises(InputError, match="has changed meanwhile"):
        obey(bed.watch, commands.SetLimits({"tachy_bpm": 120}), "nurse", stay)
    assert bed.watch.view.config == Config()


def test_a_limit_changed_while_the_engine_awaits_its_restart_reaches_the_next(monkeypatch):
    bed = Bedside()
    with monkeypatch.context() as patch:
        patch.setattr(Monitor, "push", lambda *_: 1 / 0)
        bed.play(4)
    assert bed.watch.view.stale == "the analysis failed"
    bed.do(commands.SetLimits({"brady_bpm": 90}))
    bed.play(30)
    assert "brady" in bed.shown


def test_with_the_setting_a_high_alarm_waits_for_whoever_comes_next():
    bed = Bedside(Episode("vt", 30, 35, value=130), screen=False, latch=True)
    bed.play(60)
    bed.watch.gain_screen()
    bed.watch.lose_screen("The dashboard has left")
    assert [each.state for each in bed.watch.view.alarms if each.alarm.kind == "vt"] == ["latched"]


def test_a_gap_from_before_the_admission_raises_no_doubt_about_the_patient():
    bed = Bedside()
    bed.play(5)
    bed.wait(5)
    bed.do(commands.Admit("p2"))
    bed.watch.receive(Arrival(Gap(3600 * FS), bed.now))
    bed.play(1)
    assert bed.watch.view.confirm_patient is None


def test_in_af_no_variability_index_is_shown_or_drawn_as_a_trend():
    bed = Bedside(Episode("af", 100))
    bed.play(200)
    view = bed.watch.view
    times, trends = view.history.trends(0)
    assert view.values.window.qtvi is not None
    assert (view.not_sinus, view.window.qtvi, view.window.qtrr_nn) == ("atrial fibrillation", None, None)
    assert view.window.af_burden > 5
    assert np.isnan(trends["qtvi"][times > 180]).all()
    assert not np.isnan(trends["qtvi"][times == 100]).any()


@pytest.mark.parametrize("loss", [Gap(90 * FS), Block(np.full((90 * FS, 2), np.nan))])
def test_no_trend_is_drawn_where_there_was_no_ecg(loss):
    bed = Bedside()
    bed.play(100)
    bed.watch.receive(Arrival(loss, bed.now))
    bed.play(30)
    times, trends = bed.watch.view.history.trends(0)
    values = np.array(list(trends.values()))
    assert np.isnan(values[:, (times > 100) & (times <= 190)]).all()
    assert not np.isnan(values[:, np.isin(times, (100, 220))]).any()


def test_the_average_beat_on_the_screen_follows_a_correction_at_once_and_the_signal_within_seconds():
    bed = Bedside()
    bed.play(41)
    t_end_ms = bed.watch.view.values.average.t_end_ms + 40
    bed.do(commands.SetTEnd(t_end_ms))
    corrected = bed.watch.view.values.average
    assert corrected.t_end_ms == pytest.approx(t_end_ms)
    bed.play(3)
    assert bed.watch.view.values.average is not corrected
