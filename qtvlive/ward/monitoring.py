"""Watches whoever is in a bed, with no thread, disk or clock of its own: items in, messages and a view out.

The source and the engine are parts that are replaced beneath the patient's `stay`. Outputs are told of each replacement
by an Admission, and all that follows it belongs to that.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from qtvlive.alarms.annunciator import Annunciator
from qtvlive.alarms.kinds import KINDS
from qtvlive.config import Config
from qtvlive.errors import InputError
from qtvlive.events import Alarm, Event, Grounds, Window
from qtvlive.outputs.base import Admission, Announced, Given, Message, Noted, Quoted, Reported, Stamp, Tick
from qtvlive.outputs.signs import STARS, their_alarms_text
from qtvlive.stream import THEIRS_STALE_S, Action, Block, Gap, Notice, SourceInfo, Theirs
from qtvlive.text import clock_text
from qtvlive.ward.arrivals import NO_DATA_S, ArrivalTiming
from qtvlive.ward.faults import describe_fault
from qtvlive.ward.identity import LONG_GAP_S, Doubt
from qtvlive.ward.intake import Arrival, samples_in
from qtvlive.ward.standby import Standby
from qtvlive.ward.stay import Stay
from qtvlive.ward.supervision import STEADY_S, GuardedMonitor, Restarts
from qtvlive.ward.view import View
from qtvlive.ward.withholding import Withholding

TICK_S = 0.5
MAIN_STAGE = "the monitoring"  # that which brings the samples to the engine
JOURNAL = "the journal"  # as the origin of `storage`
_RAISED_IN_STANDBY = ("fault", "storage", "link")


class Monitoring:
    """It starts in standby. `send` takes what outputs are to get, and `ids` number its own alarms."""

    def __init__(
        self,
        view: View,
        send: Callable[[Admission | Message], None],
        *,
        screen: bool,
        latch: bool,
        stands_in: bool,
        clock: Callable[[], float],
        utc: Callable[[], float],
        ids: Iterator[int],
    ) -> None:
        self._send, self._clock, self._utc, self._ids = send, clock, utc, ids
        self._screen, self._latch = screen, latch
        self._conditions: dict[tuple[str, str], str] = {}  # the technical ones that hold, by kind and origin
        self._stumbles: dict[str, tuple[str, float]] = {}  # by stage: the last error, and when
        self._theirs: tuple[Theirs, float] | None = None  # the hospital monitor's last word, and its time
        self._restarts = Restarts()
        self._ticked_at = self._learned_at = -math.inf
        self._standby = Standby()
        self.newest_alarm: Alarm | None = None  # the last one raised
        self.view, self.stay = view, Stay(None, None, self._new_annunciator(), view.history)
        self._plug(view.info, stands_in)
        self._monitor = GuardedMonitor(view.info, view.config)

    # The patient

    def _seat(self, stay: Stay) -> None:
        self.stay, self._theirs = stay, None
        self.view = replace(
            self.view,
            patient=stay.patient,
            config=self._config(),
            history=stay.history,
            values=None,
            alarms=(),
            theirs=None,
            has_theirs=False,
            stay=stay.token,
            admitted_utc=stay.admitted_utc,
        )

    def _lose_track(self, doubt: Doubt) -> None:
        """What comes from here on may be somebody else's."""
        raise NotImplementedError

    def _suspect(self, doubt: Doubt | None) -> None:
        if doubt and self._live and not self.view.standby:
            self._lose_track(doubt)

    def _new_annunciator(self, serial: int = 1) -> Annunciator:
        return Annunciator(self._clock, latching=self._screen or self._latch, ids=self._ids, serial=serial)

    def follow_choices(self, *, qt_lead: bool = False) -> None:
        """Give the stay's limits to the engine and the technical alarms. An engine that comes later gets them too."""
        old, old_lead, config = self.view.config.limits.to_dict(), self.view.config.qt.lead, self._config()
        self.view = replace(self.view, config=config)
        if qt_lead and config.qt.lead != old_lead:
            self._give(Action("set_qt_lead", {"lead": config.qt.lead}))
        if changed := {name: value for name, value in config.limits.to_dict().items() if value != old[name]}:
            self._give(Action("set_limits", changed))
            self._raise_conditions()

    def act(self, action: Action) -> None:
        """A person's call on the engine, whose outcome the stay keeps. Raises InputError if it is refused."""
        if self._monitor.failure:
            self._restart_engine()
        events = self._monitor.feed(action)
        if self._monitor.failure:
            raise InputError(f"{self._monitor.failure}; try again")
        self._tell(Given(self._stamp, action))
        self._take(events)
        self._learn(at_once=True)

    # The life of the source

    def connect(self, info: SourceInfo, config: Config, *, stands_in: bool = False) -> None:
        """Another source takes over, after `disconnect` and before `begin`."""
        shift_s = info.start_sample / info.fs - self._time_s()
        for stay in filter(None, (self.stay, self.stay.former)):
            stay.history = stay.history.moved_to(info, shift_s)
        self.stay.annunciator.shift(shift_s)
        self.view = replace(self.view, info=info, configured=config, history=self.stay.history, ended=False)
        self.view = replace(self.view, config=self._config())
        self._conditions = {key: detail for key, detail in self._conditions.items() if key[1] in (JOURNAL, "engine")}
        self._plug(info, stands_in)

    def disconnect(self) -> None:
        self._end_alarms("the source was opened again", may_go_on=True)
        self.tick()

    def finish(self) -> None:
        """The source has ended. What is latched can still be acknowledged."""
        self._take(self._monitor.finish())
        self._look_after_engine()
        self._look_after_stumbles()
        self._learn(at_once=True)
        self.tick()
        self.view = replace(self.view, ended=True)
        self._publish()

    def receive(self, arrival: Arrival | None) -> None:
        """Take the source's next item. None says that nothing is waiting."""
        now = self._clock()
        self._arrivals.seen(arrival.monotonic if arrival else now, now)
        if arrival is None:
            pass
        elif isinstance(arrival.item, Notice):
            self.notice(arrival.item, "source")
        elif isinstance(arrival.item, Action):
            self._replay(arrival.item)
        elif isinstance(arrival.item, Theirs):
            self._quote(arrival.item)
        elif isinstance(arrival.item, Block | Gap) and samples_in(arrival.item):
            self._advance(arrival.item, arrival.monotonic)
        if self._live:
            self._condition("no_data", self._arrivals.no_data, "link")
            self._condition("lagging", self._arrivals.lagging, "link")
        self.keep_time()

    def notice(self, notice: Notice, origin: str) -> None:
        """What a source or an output has to say."""
        if notice.kind == "no_data" and self._live:
            self._arrivals.source_says(notice)
        elif notice.kind in KINDS:
            self._condition(notice.kind, notice.detail if notice.active else None, origin)
            for action in self._withholding.after(notice):
                self._give(action)
        elif notice.active and notice.kind == "confirm_patient":
            self._suspect(Doubt(notice.detail))
        elif notice.active:
            self.note("info", notice.detail)

    def _plug(self, info: SourceInfo, stands_in: bool) -> None:
        self.stands_in, self._live = stands_in, info.kind == "live"
        self._arrivals, self._withholding = ArrivalTiming(self._clock(), info.burst_s), Withholding(info)
        self._stamp = Stamp(info.start_sample, self._utc(), self._clock())
        self._unseen_samples = 0
        self._theirs = None

    def _quote(self, theirs: Theirs) -> None:
        if self.view.standby:
            return
        before, self._theirs = self._theirs[0].alarms if self._theirs else (), (theirs, self._time_s())
        self._tell(Quoted(self.now(), theirs))
        if set(theirs.alarms) != set(before):
            self.note("theirs", their_alarms_text(theirs.alarms_text))

    def _change_lead(self, action: Action) -> None:
        """The view has the names, for every engine and recording that comes later."""
        qt_lead, self.view = self.view.config.qt.lead, replace(self.view, info=self.view.info.after(action))
        self._give(action)
        self.follow_choices(qt_lead=True)
        if (now := self.view.config.qt.lead) != qt_lead:  # a person chose it by its name
            self.note(
                "qt", f"QT lead: {self.view.info.lead_names[now - 1] if now else 'automatic'}, as a lead was changed"
            )

    def _replay(self, action: Action) -> None:
        """What a person did in the recorded run, or does at the hospital monitor."""
        if action.name == "change_lead":
            self._change_lead(action)
        elif action.name != "set_limits":
            self._give(action)
            if action.name == "mark_dose":
                self.note("dose", f"Dose: {text}" if (text := action.arguments.get("text")) else "Dose")
        else:
            try:
                limits = self.view.config.limits.changed(action.arguments).to_dict()
            except InputError as error:
                self.note("info", f"set_limits was not carried out: {error}")
                return
            self.stay.choose(self._utc(), changed={**self.stay.choices.changed, **action.arguments}, limits=limits)
            self.follow_choices()
        self._learn(at_once=True)

    def _advance(self, item: Block | Gap, arrived: float) -> None:
        if isinstance(item, Gap):
            self._unseen_samples += item.samples
        else:
            gap_s, self._unseen_samples = self._unseen_samples / self.view.info.fs, 0
            if gap_s >= 1:
                self.note("info", f"Gap of {clock_text(gap_s)} in the data")
            self._arrivals.samples_came(arrived)
            self._condition("no_data", None, "link")
            if self.stay.presence.has_had_ecg or not self.stay.doubt:
                self._suspect(self.stay.presence.doubt(arrived, "no data" if gap_s > LONG_GAP_S else "no ECG"))
        self._stamp = Stamp(self._stamp.sample + samples_in(item), self._utc() - (self._clock() - arrived), arrived)
        events, seconds = self._give(item), samples_in(item) / self.view.info.fs
        if isinstance(item, Gap):  # whose beats are those from before it
            self.stay.presence.skip(seconds)
        else:
            self.stay.presence.look(seconds, arrived, events)

    # The life of the engine

    def _start_engine(self) -> None:
        view, stay, now = self.view, self.stay, self.now()
        self._monitor, self._standby = GuardedMonitor(self._info_now(), view.config), Standby()
        self._restarts.started(now.monotonic)
        self._send(Admission(self._info_now(), view.config, view.bed, stay.patient, now, stay.journal, view.standby))
        for annunciation in stay.annunciator.present():
            self._send(Announced(now, annunciation, again=True))
        if state := stay.baseline_for(view.config):
            self._give(Action("restore_baseline", {"state": state}))
        elif state is None:
            self.note("info", "the baselines are learned afresh, as the QT or counting settings have changed")
        for action in self._withholding.for_new_monitor():
            self._give(action)
        self._learn(at_once=True)

    def _restart_engine(self) -> None:
        self._condition("fault", self._monitor.failure, "engine")
        self._end_engine_alarms("the analysis was restarted", may_go_on=True)
        self._start_engine()
        self.note("info", "The analysis was restarted")
        self._publish()

    def _look_after_engine(self) -> None:
        now, restarts = self._clock(), self._restarts
        if self._monitor.failure is None:
            if restarts.has_just_recovered(now):
                self._condition("fault", None, "engine")
        elif restarts.due_at is None:
            restarts.failed(now)
            self._condition("fault", self._monitor.failure, "engine")
        elif now >= restarts.due_at and not self.view.ended:
            self._restart_engine()

    def _give(self, item: Block | Gap | Action) -> list[Event]:
        """To the engine. The outputs get the item first, and then the events that it causes."""
        refusals: list[str] = []
        if not self.view.standby:
            self._tell(Given(self._stamp, item))
        self._take(events := self._monitor.feed(item, refusals.append))
        for refusal in refusals:
            self.note("info", refusal)
        return events

    def _take(self, events: Sequence[Event]) -> None:
        """In standby the engine only listens for a heartbeat."""
        if not events or self.view.standby:
            self._standby.observe(events)
            return
        for event in events:
            self._tell(Reported(self._stamp, event))
        if any(isinstance(event, Window) for event in events):  # nothing else teaches it a baseline
            self._learn(at_once=False)
        if alarms := [event for event in events if isinstance(event, Alarm)]:
            self.stay.annunciator.observe(alarms)
            self._after_alarms(alarms)

    def _learn(self, *, at_once: bool) -> None:
        """Copy the engine's baselines into the stay, which outlives it."""
        is_due = at_once or self._clock() - self._learned_at >= TICK_S  # a fast replay has many windows in a tick
        if is_due and (state := self._monitor.baseline_state()) is not None:
            self._learned_at = self._clock()
            self.stay.learn(state, self.view.config, self._clock(), at_once=at_once)

    def _config(self) -> Config:
        return self.stay.config_over(self.view.configured, self.view.info)

    def _info_now(self) -> SourceInfo:
        return replace(self.view.info, start_sample=self._stamp.sample)

    # Alarms, screens and time

    def keep_time(self) -> None:
        self._look_after_engine()
        self._look_after_stumbles()
        if self._clock() - self._ticked_at >= TICK_S:
            self._report(self.stay.annunciator.tick(self._time_s()))
            self.tick()

    def stumble(self, stage: str, error: Exception) -> None:
        """An unexpected error that the bed outlives. It is a `fault` until that stage has run steadily again."""
        self._stumbles[stage] = f"{stage} failed: {describe_fault(error)}", self._clock()

    def gain_screen(self) -> None:
        self._screen = True
        self._set_latching()
        self._publish()

    def lose_screen(self, why: str) -> None:
        """What only the screen has shown is said again."""
        unseen = ", ".join(
            f"{STARS[each.alarm.priority]} {KINDS[each.alarm.kind].title.upper()}" for each in self.view.alarms
        )
        self._screen = False
        self._set_latching()
        self.note("info", f"{why}. On the screen were: {unseen}" if unseen else why)
        self._publish()

    def note(self, what: str, text: str, who: str = "", time_s: float | None = None) -> None:
        """A line for the event list, now or at an earlier `time_s` of this stay."""
        stamp, fs = self.now(), self.view.info.fs
        if time_s is not None:
            sample = min(stamp.sample, max(round(time_s * fs), self.view.history.first_sample))
            ago_s = (stamp.sample - sample) / fs if self._live else 0.0
            stamp = Stamp(sample, stamp.utc - ago_s, stamp.monotonic - ago_s)
        self._tell(Noted(stamp, what, text, who))

    def tick(self) -> None:
        self._ticked_at = self._clock()
        self._publish()
        if self.view.standby:
            values = self._monitor.values(pictures=False)
            has_data = values is not None and not self._why_stale()
            detail = self._standby.alarm(values.status.hr_bpm if values else None, self._clock(), has_data=has_data)
            self._hold("standby_heartbeat", detail)
            if self._standby.is_lethal:
                self.stay.annunciator.hasten("standby_heartbeat")
        elif self._live:
            self.stay.log_presence(self._clock(), self._utc())
        view, state = self.view, self.stay.baselines.get("state", {})
        status, window = (view.values.status, view.values.window) if view.values else (None, None)
        self._send(Tick(self.now(), status, window, view.stale, state, view.config, view.interruption))

    def now(self) -> Stamp:
        return Stamp(self._stamp.sample, self._utc(), self._clock())

    def _set_latching(self) -> None:
        annunciator = self.stay.annunciator
        (annunciator.start_latching if self._screen or self._latch else annunciator.stop_latching)()

    def _condition(self, kind: str, detail: str | None, origin: str) -> None:
        """A technical alarm holds, with this `detail`; None ends it."""
        if detail is not None:
            self._conditions[kind, origin] = detail
        elif self._conditions.pop((kind, origin), None) is None:
            return
        is_raised = kind in _RAISED_IN_STANDBY if self.view.standby else kind not in self.view.config.limits.off
        self._hold(kind, detail if is_raised else None, origin)

    def _hold(self, kind: str, detail: str | None, origin: str = "") -> None:
        last_sample = max(self._stamp.sample - self._unseen_samples, self.stay.history.first_sample)
        said = (
            Grounds(detail, began_s=last_sample / self.view.info.fs) if detail and kind == "no_data" else detail or ""
        )
        self._report(self.stay.annunciator.condition(kind, detail is not None, said, self._time_s(), origin))

    def _raise_conditions(self) -> None:
        self._hold("identity", self.stay.doubt.question if self.stay.doubt else None)
        for (kind, origin), detail in list(self._conditions.items()):
            self._condition(kind, detail, origin)

    def _end_alarms(self, why: str, *, may_go_on: bool = False) -> None:
        self._take(self._monitor.finish())
        self._learn(at_once=True)
        self._end_engine_alarms(why, may_go_on=may_go_on)
        self._report(self.stay.annunciator.end_own_alarms(self._time_s(), why, ("identity",) * may_go_on))

    def _end_engine_alarms(self, why: str, *, may_go_on: bool) -> None:
        self._report(self.stay.annunciator.end_monitor_alarms(self._time_s(), f"ended: {why}", may_go_on=may_go_on))

    def _report(self, alarms: Sequence[Alarm]) -> None:
        """The annunciator's own alarms."""
        for alarm in alarms:
            self._tell(Reported(self.now(), alarm))
        if alarms:
            self._after_alarms(alarms)

    def _after_alarms(self, alarms: Sequence[Alarm]) -> None:
        self.newest_alarm = next((alarm for alarm in alarms if alarm.phase == "raised"), self.newest_alarm)
        self._publish()

    def _look_after_stumbles(self) -> None:
        for stage, (detail, when) in list(self._stumbles.items()):
            if is_over := self._clock() - when >= STEADY_S:
                del self._stumbles[stage]
            self._condition("fault", None if is_over else detail, stage)

    def _tell(self, message: Message) -> None:
        """The history, the journal and the outputs."""
        try:
            self.stay.history.handle(message)
        except Exception as error:
            self.stumble("the trace and event list", error)
        self.stay.file(message)
        if isinstance(message, Reported) and isinstance(message.event, Alarm):
            self.stay.presence.follow(message.event)
        self._send(message)

    def _publish(self) -> None:
        """Make a new view for the screens, and tell the outputs of alarms that now stand otherwise."""
        self._show()
        for annunciation in self.stay.annunciator.changes():
            self._tell(Announced(self.now(), annunciation))

    def _show(self) -> None:
        stay, standby = self.stay, self.view.standby
        annunciator, same = stay.annunciator, stay.doubt and stay.doubt.may_be_same and stay.former
        values, stale = self._monitor.values(pictures=self._screen and not standby), self._why_stale()
        theirs, said_s = self._theirs or (None, -math.inf)
        self.view = replace(
            self.view,
            theirs=None if stale or self._time_s() - said_s > THEIRS_STALE_S else theirs,
            has_theirs=theirs is not None,
            made_at=self._clock(),
            values=None if stale or standby else values,
            stale="standby" if standby else stale,
            heartbeat=standby and self._standby.heartbeat,
            waited_s=self._time_s() - self._stamp.sample / self.view.info.fs,
            zero_utc=self._stamp.utc - self._stamp.sample / self.view.info.fs,
            alarms=tuple(annunciator.present()),
            silence_left_s=annunciator.silence_left_s,
            confirm_patient=stay.doubt.why if stay.doubt else None,
            same_patient=(same.patient or "") if same else None,
        )

    def _why_stale(self) -> str | None:
        _, failed_at = self._stumbles.get(MAIN_STAGE, ("", -math.inf))
        reasons = {
            "the source has ended": self.view.ended,
            "the analysis failed": self._monitor.failure or self._clock() - failed_at < NO_DATA_S,
            "no data": self._live and self._arrivals.no_data,
            "the analysis is behind": self.stay.annunciator.has("lagging"),
        }
        return next((reason for reason, holds in reasons.items() if holds), None)

    def _time_s(self) -> float:
        """The timeline goes on through a silence, though the gap that fills it comes only afterwards."""
        waited_s = self._clock() - self._stamp.monotonic if self._live and self._arrivals.no_data else 0.0
        return self._stamp.sample / self.view.info.fs + waited_s
