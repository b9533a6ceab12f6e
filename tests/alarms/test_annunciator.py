from hypothesis import example, given, settings
from hypothesis import strategies as st

from qtvlive.alarms.annunciator import FIRST_ID, QUIET_S, Annunciator, loudest
from qtvlive.alarms.kinds import KINDS
from qtvlive.events import Alarm


class Desk:
    """An annunciator with a clock to move and a Monitor's alarms to raise."""

    def __init__(self, latching=True):
        self.now = 0.0
        self.annunciator = Annunciator(lambda: self.now, latching=latching)
        self.lasting = {}
        self.count = 0

    def start(self, kind):
        self.count += 1
        self.lasting[kind] = Alarm(self.count, kind, KINDS[kind].priority, self.now, None, "", "raised", self.now)
        self.annunciator.observe([self.lasting[kind]])

    def escalate(self, kind):
        self.lasting[kind] = self.lasting[kind]._replace(priority=KINDS[kind].escalates_to, phase="escalated")
        self.annunciator.observe([self.lasting[kind]])

    def end(self, *kinds):
        self.annunciator.observe([self.lasting.pop(k)._replace(phase="cleared", cleared_s=self.now) for k in kinds])

    def wait(self, seconds):
        self.now += seconds
        return self.annunciator.tick(self.now)

    @property
    def shown(self):
        return [(each.alarm.kind, each.state) for each in self.annunciator.present() if not each.hidden]

    @property
    def sound(self):
        return loudest(self.annunciator.present())


def test_a_high_patient_alarm_stays_and_sounds_until_it_is_acknowledged():
    desk = Desk()
    desk.start("vt")
    desk.end("vt")
    desk.wait(86400)
    assert (desk.shown, desk.sound) == ([("vt", "latched")], "high")
    desk.annunciator.acknowledge()
    assert (desk.shown, desk.sound) == ([], None)


def test_medium_and_technical_alarms_end_with_their_cause():
    desk = Desk()
    desk.start("nsvt")
    desk.start("lead_off")
    desk.escalate("lead_off")
    desk.end("nsvt", "lead_off")
    assert desk.shown == []


def test_without_a_screen_nothing_latches_and_what_had_latched_is_released():
    desk = Desk()
    desk.start("vt")
    desk.end("vt")
    desk.annunciator.stop_latching()
    desk.start("vf")
    desk.end("vf")
    assert desk.shown == []


def test_an_acknowledged_alarm_that_lasts_sounds_again_after_two_minutes():
    desk = Desk()
    desk.start("vf")
    desk.annunciator.acknowledge()
    desk.wait(119)
    assert (desk.shown, desk.sound) == ([("vf", "active")], None)
    desk.wait(1)
    assert desk.sound == "high"


def test_silence_counts_down_leaves_the_display_and_is_broken_only_by_a_high_alarm():
    desk = Desk()
    desk.annunciator.silence()
    desk.wait(20)
    desk.start("nsvt")
    assert (desk.shown, desk.sound, desk.annunciator.silence_left_s) == ([("nsvt", "active")], None, 100)
    desk.start("asystole")
    assert (desk.sound, desk.annunciator.silence_left_s) == ("high", 0)


def test_a_graver_relative_hides_a_lesser_one_only_while_it_lasts():
    desk = Desk()
    for kind in ("tachy", "vt", "vf"):
        desk.start(kind)
    assert desk.shown == [("vf", "active")]
    desk.end("vf")
    assert desk.shown == [("vt", "active"), ("vf", "latched")]


def test_an_acknowledged_episode_that_ends_as_a_whole_leaves_nothing_behind():
    desk = Desk()
    desk.start("vt")
    desk.start("vf")
    desk.annunciator.acknowledge()
    desk.end("vf", "vt")
    assert desk.shown == []


def test_no_data_is_one_alarm_that_escalates_after_a_minute_through_an_acknowledgement():
    desk = Desk()
    (raised,) = desk.annunciator.condition("no_data", True, "unplugged", 5.0)
    assert (raised.id, raised.priority) == (FIRST_ID, "medium")
    assert desk.annunciator.condition("no_data", True, "still unplugged", 6.0) == []
    desk.annunciator.acknowledge()
    assert desk.wait(59) == []
    assert [(alarm.phase, alarm.priority) for alarm in desk.wait(1)] == [("escalated", "high")]
    assert desk.sound == "high"
    (cleared,) = desk.annunciator.condition("no_data", False, "", 70.0)
    assert cleared == Alarm(FIRST_ID, "no_data", "high", 5.0, 70.0, "still unplugged", "cleared", 70.0, 5.0)


def test_one_output_coming_back_does_not_end_the_alarm_of_another():
    annunciator = Desk().annunciator
    annunciator.condition("link", True, "HL7", 0, "a")
    annunciator.condition("link", True, "LSL", 0, "b")
    annunciator.condition("link", False, "", 1, "a")
    assert [each.alarm.detail for each in annunciator.present()] == ["LSL"]


def test_each_change_is_told_once():
    desk = Desk()
    told = []
    annunciator = desk.annunciator
    for step in (lambda: desk.start("vt"), annunciator.silence, lambda: desk.end("vt"), annunciator.acknowledge):
        step()
        told += [(each.state, each.silenced) for each in annunciator.changes() + annunciator.changes()]
    assert told == [("active", False), ("active", True), ("latched", True), ("inactive", False)]


def test_a_new_patient_ends_the_last_ones_alarms_but_not_the_beds():
    desk = Desk()
    desk.start("vf")
    desk.annunciator.condition("storage", True, "full", 0)
    assert [alarm.kind for alarm in desk.annunciator.end_monitor_alarms(1.0, "discharged")] == ["vf"]
    assert [alarm.kind for alarm in desk.annunciator.release()] == ["vf"]
    assert desk.shown == [("storage", "active")]


RHYTHMS = ["asystole", "vf", "vt", "brady", "tachy", "nsvt", "lead_off"]
STEPS = st.one_of(
    st.tuples(st.just("toggle"), st.sampled_from(RHYTHMS)),
    st.tuples(st.just("toggle"), st.sampled_from(["vf", "vt", "tachy"])),
    st.tuples(st.just("no_data"), st.booleans()),
    st.tuples(st.just("wait"), st.sampled_from([1, 59, 119, 121])),
    st.tuples(st.sampled_from(["acknowledge", "silence", "escalate", "restart"]), st.none()),
)


@settings(max_examples=400)
@given(st.lists(STEPS, min_size=8, max_size=40))
@example([("toggle", "lead_off"), ("escalate", None), ("no_data", True)])
def test_no_sequence_of_conditions_and_key_presses_loses_a_high_alarm(steps):
    desk = Desk()
    annunciator = desk.annunciator
    unseen = set()  # high patient alarms since the last acknowledgement
    pressed_at = -QUIET_S
    for step, argument in steps:
        news = None
        if step == "toggle" and argument in desk.lasting:
            desk.end(argument)
        elif step == "toggle":
            desk.start(argument)
            news = argument if KINDS[argument].priority == "high" else None
            unseen |= {news} - {None}
        elif step == "escalate" and "lead_off" in desk.lasting and desk.lasting["lead_off"].priority != "high":
            desk.escalate("lead_off")
            news = "lead_off"
        elif step == "no_data":
            annunciator.condition("no_data", argument, "", desk.now)
        elif step == "wait":
            desk.wait(argument)
        elif step == "restart":
            annunciator.end_monitor_alarms(desk.now, "restarted")
            desk.lasting, desk.count = {}, 0
        elif step in ("acknowledge", "silence"):
            getattr(annunciator, step)()
            pressed_at = desk.now
            unseen = set() if step == "acknowledge" else unseen

        lasting = {kind for kind, alarm in desk.lasting.items() if alarm.priority == "high"}
        shown = [each for each in annunciator.present() if not each.hidden and each.alarm.priority == "high"]
        for kind in unseen | lasting:
            standing_for_it = [each for each in shown if kind in (each.alarm.kind, *KINDS[each.alarm.kind].hides)]
            assert standing_for_it
            assert kind not in lasting or any(each.state == "active" for each in standing_for_it)
        if (unseen or lasting) and desk.now - pressed_at >= QUIET_S:
            assert desk.sound == "high"
        if (news, "active") in desk.shown:
            assert desk.sound == "high"
