"""What the keys do."""

import math
import time
from collections.abc import Callable
from functools import partial

from qtvlive.alarms.kinds import KINDS
from qtvlive.config import checked_baseline_qtc
from qtvlive.dashboard.desk import TREND_SPANS, Desk, Page, Prompt
from qtvlive.dashboard.panels.alarms import alarms_by_gravity
from qtvlive.dashboard.panels.limits import LIMITS
from qtvlive.dashboard.panels.tiles import alarms_in_tile
from qtvlive.errors import InputError
from qtvlive.status import AverageBeat
from qtvlive.ward import commands
from qtvlive.ward.commands import Command
from qtvlive.ward.history import AFTER_S, BEFORE_S, ECG_S

_SPANS_MV = (8.0, 4.0, 2.0, 1.0)  # the pane's height at each fixed gain
_LEAST_IN_SIGHT_S = 2.0
_CURSOR_STEP_MS = 4.0
_ENDED_BY_LEARNING = ("asystole", "vf", "vt", "ventricular_rhythm")


def tell_bed(command: Command, desk: Desk) -> None:
    desk.bed.send(command, desk.view.stay)


def _teller(desk: Desk) -> Callable[[Command], None]:
    """For a question. Its answer is refused if somebody else has admitted another patient meanwhile."""
    return partial(desk.bed.send, stay=desk.view.stay)


def acknowledge(desk: Desk) -> None:
    """One key never acknowledges two beds. If the chosen tile has nothing new, it goes to the bed in the alarm bar."""
    views = [desk.seen.get(bed.name) or bed.view for bed in desk.beds]
    waiting = [desk.beds[views.index(view)] for view, each in alarms_by_gravity(views) if not each.acknowledged]
    if desk.in_ward and waiting and desk.bed not in waiting:
        desk.bed = waiting[0]
        desk.say(f"Press a again to acknowledge {desk.bed.name}")
    elif seen := alarms_in_tile(desk.view) if desk.in_ward else desk.view.shown_alarms:
        tell_bed(commands.Acknowledge(tuple(each.name for each in seen)), desk)


def silence(desk: Desk) -> None:
    tell_bed(commands.Silence(not desk.view.silence_left_s), desk)


def freeze(desk: Desk) -> None:
    display = desk.display
    display.frozen, display.shift_s = None if display.frozen else display.history.strip(ECG_S), 0.0
    display.frozen_zero_utc = desk.bed.view.zero_utc


def next_lead(desk: Desk) -> None:
    leads = len(desk.bed.view.info.lead_names)
    desk.display.lead = (desk.display.lead + 1) % leads
    if leads == 1:
        desk.say("Only one lead is in use; --lead chooses others")


def next_gain(desk: Desk) -> None:
    """Automatic, then each fixed gain in turn. Uncalibrated samples get the same steps at their own size."""
    display, view = desk.display, desk.bed.view
    shown = display.gains[display.lead]
    if shown.span is None:
        size = 1.0 if view.calibrated else 10.0 ** round(math.log10((shown.top - shown.bottom or 1) / 3))
        span: float | None = _SPANS_MV[0] * size
    else:
        span = None if math.isclose(math.remainder(math.log10(shown.span), 1), 0, abs_tol=1e-9) else shown.span / 2
    for lead in range(len(view.info.lead_names)):
        display.gains[lead].span = span


def next_trend_span(desk: Desk) -> None:
    if desk.trends_in_sight:
        spans = list(TREND_SPANS)
        desk.display.trend_span = spans[(spans.index(desk.display.trend_span) + 1) % len(spans)]
    else:
        desk.page = "trends"


def turn_to(page: Page, desk: Desk) -> None:
    """The same key turns back."""
    desk.page, desk.display.t_end_ms = "overview" if desk.page == page else page, None
    if desk.page == "events":
        desk.choose_newest_alarm()
        desk.display.frozen, desk.display.shift_s = None, 0.0


def go_back(desk: Desk) -> None:
    if desk.page != "overview":
        desk.page = "overview"
    elif desk.display.frozen:
        freeze(desk)
    else:
        desk.in_ward = len(desk.beds) > 1


def move_down(step: int, desk: Desk) -> None:
    if desk.in_ward:
        next_bed(step * desk.tile_columns, desk)
    elif desk.page == "qt":
        move_right(-10 if step > 0 else 10, desk)
    elif desk.page != "events":
        turn_to("events", desk)
    elif entries := desk.display.history.entries():
        place = entries.index(desk.display.entry) + step if desk.display.entry in entries else 0
        desk.display.entry, desk.display.shift_s = entries[min(max(place, 0), len(entries) - 1)], 0.0


def move_right(step: int, desk: Desk) -> None:
    display = desk.display
    if desk.in_ward:
        next_bed(step, desk)
    elif desk.page == "qt":
        if (t_end_ms := _t_end_ms(desk)) is not None and (beat := _average(desk)):
            display.t_end_ms = min(max(t_end_ms + _CURSOR_STEP_MS * step, 0.0), float(beat.time_ms[-1]))
    elif desk.page == "events":
        display.shift_s = min(max(display.shift_s + step, -BEFORE_S), AFTER_S)
    elif display.frozen:
        kept_s = len(display.frozen.samples) / display.frozen.fs
        display.shift_s = min(max(display.shift_s + step, _LEAST_IN_SIGHT_S - kept_s), 0.0)


def next_bed(step: int, desk: Desk) -> None:
    desk.bed = desk.beds[(desk.beds.index(desk.bed) + step) % len(desk.beds)]


def open_bed(desk: Desk) -> None:
    desk.in_ward, desk.page = False, "overview"


def change_limit(name: str, desk: Desk) -> None:
    limits, tell = desk.view.config.limits, _teller(desk)

    def enter(text: str) -> None:
        if text:
            limits.changed({name: _number(text)})  # so that the question stays open; the service has the last word
            tell(commands.SetLimits({name: _number(text)}))

    if name in KINDS:
        tell(commands.Switch(name, on=name in limits.silent))
    elif isinstance(value := getattr(limits, name), bool):
        tell(commands.SetLimits({name: not value}))
    else:
        desk.prompt = Prompt(f"{LIMITS[name][0]} ({LIMITS[name][1]}):", enter)


def _number(text: str) -> float:
    try:
        return int(text) if text.isdecimal() else float(text.replace(",", "."))
    except ValueError:
        raise InputError(f'"{text}" is not a number') from None


def _average(desk: Desk) -> AverageBeat | None:
    view = desk.bed.view
    return view.values.average if view.values and not view.interruption else None


def _t_end_ms(desk: Desk) -> float | None:
    """The cursor, which starts on the mark."""
    if (beat := _average(desk)) is None or beat.t_end_ms is None:
        desk.say("The T end cannot be set now: no QT is marked on the average beat")
        return None
    return beat.t_end_ms if desk.display.t_end_ms is None else desk.display.t_end_ms


def set_t_end(lock: bool, desk: Desk) -> None:
    if (t_end_ms := _t_end_ms(desk)) is not None:
        tell_bed(commands.SetTEnd(round(t_end_ms, 1), lock), desk)
        desk.display.t_end_ms = None


def next_qt_lead(desk: Desk) -> None:
    """Each in turn, and then automatic again."""
    view = desk.bed.view
    lead = ((view.config.qt.lead or 0) + 1) % (len(view.info.lead_names) + 1)
    tell_bed(commands.SetQtLead(lead or None), desk)


def enter_baseline_qtc(desk: Desk) -> None:
    tell = _teller(desk)

    def enter(text: str) -> None:
        if text:
            tell(commands.SetBaselineQtc(checked_baseline_qtc(_number(text))))

    desk.prompt = Prompt(f"Baseline QTc ({desk.bed.view.config.qt.correction.capitalize()}, ms):", enter)


def mark(desk: Desk) -> None:
    """The mark belongs to the moment of the key, however long the typing takes."""
    tell, time_s = _teller(desk), desk.bed.view.time_s
    desk.prompt = Prompt("Mark:", lambda text: tell(commands.Mark(text, time_s)))


def dose(desk: Desk) -> None:
    tell = _teller(desk)
    desk.prompt = Prompt("Dose given now; drug and amount:", lambda text: tell(commands.Dose(text)))


def reset_baseline(desk: Desk) -> None:
    _ask_first(
        f"Forget the baseline of {desk.bed.name} and learn it again?", commands.ResetBaseline(), _teller(desk), desk
    )


def relearn(desk: Desk) -> None:
    """Whatever beats there are will be taken for the patient's own, so the question names an alarm that they raise."""
    lasting = (each.alarm.kind for each in desk.view.alarms if each.state == "active")
    if kind := next((kind for kind in lasting if kind in _ENDED_BY_LEARNING), None):
        question = f"{KINDS[kind].title} may end if it is learned. Are these the patient's normal beats?"
    else:
        question = "Learn the patient's beats again from now?"
    _ask_first(f"{desk.bed.name}: {question}", commands.Relearn(), _teller(desk), desk)


def discharge(desk: Desk) -> None:
    question = f"{desk.bed.name}: discharge {desk.view.patient or 'the patient'}? No rhythm is watched in standby."
    _ask_first(question, commands.Discharge(), _teller(desk), desk)


def new_patient(desk: Desk) -> None:
    tell, view = _teller(desk), desk.view

    def admit(patient: str) -> None:
        command = commands.Admit(patient or None)
        if view.standby:
            tell(command)
        elif view.confirm_patient:
            _ask_first(f"{view.bed}: admit {patient or 'a patient with no ID'}?", command, tell, desk)
        else:
            _ask_first(
                f"{view.bed}: discharge {view.patient or 'the patient'}, and admit {patient or 'another'}?",
                command,
                tell,
                desk,
            )

    desk.prompt = Prompt(f"New patient in {desk.bed.name}; ID:", admit)


def confirm_patient(desk: Desk) -> None:
    """The last ID is shown only as a question, and only where nothing suggests that somebody was admitted since."""
    tell, view = _teller(desk), desk.view

    def name(patient: str) -> None:
        if not patient:
            raise InputError("give the ID, or press Esc and then n to admit a patient who has none")
        tell(commands.Confirm(patient))

    if view.same_patient is not None:
        _ask_first(
            f"{view.bed}: is this still {view.same_patient or 'the same patient'}? If not, admit the new patient.",
            commands.Confirm(),
            tell,
            desk,
        )
    else:
        desk.prompt = Prompt(f"Who has been in {view.bed} since {view.clock(0, view.admitted_utc)}? ID:", name)


def _ask_first(question: str, command: Command, tell: Callable[[Command], None], desk: Desk) -> None:
    desk.prompt = Prompt(question, lambda _: tell(command), yes_or_no=True)


def test_sound(desk: Desk) -> None:
    desk.bell.test(time.monotonic())
    desk.say("Sound test: three bells. If you hear none, turn on the terminal's bell")


def leave(desk: Desk) -> None:
    def confirmed(_: str) -> None:
        desk.quitting = True

    if desk.stops_monitor and any(bed.view.pace is None and not bed.view.ended for bed in desk.beds):
        desk.prompt = Prompt("Stop monitoring a live source?", confirmed, yes_or_no=True, is_about_quitting=True)
    else:
        desk.quitting = True
