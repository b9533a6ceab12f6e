"""Every key, a row each. Textual's bindings, the footer and the help are made from the same table."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from qtvlive.dashboard import actions
from qtvlive.dashboard.desk import Desk, Page
from qtvlive.ward import commands

Action = Callable[[Desk], None]
Test = Callable[[Desk], bool]

_INTERRUPT = "ctrl+c"


def _always(desk: Desk) -> bool:
    return True


def _in_ward(desk: Desk) -> bool:
    return desk.in_ward


def _at_bed(desk: Desk) -> bool:
    return not desk.in_ward


def _running(desk: Desk) -> bool:
    return _at_bed(desk) and not desk.bed.view.ended


def _admitted(desk: Desk) -> bool:
    return _running(desk) and not desk.bed.view.standby


def _in_standby(desk: Desk) -> bool:
    return desk.bed.view.standby


def _on_canvas(desk: Desk) -> bool:
    """The other pages take the arrows themselves."""
    return desk.page not in ("limits", "help")


def _in_replay(desk: Desk) -> bool:
    return desk.bed.view.pace is not None and not desk.bed.view.ended


def _in_limits(desk: Desk) -> bool:
    return _running(desk) and desk.page == "limits"


def _in_qt(desk: Desk) -> bool:
    return _running(desk) and desk.page == "qt"


def _in_list(desk: Desk) -> bool:
    return _at_bed(desk) and desk.page == "events"


def _scrolls(desk: Desk) -> bool:
    return _at_bed(desk) and (desk.page == "events" or desk.display.frozen is not None)


def _can_go_back(desk: Desk) -> bool:
    return desk.page != "overview" or (_at_bed(desk) and (len(desk.beds) > 1 or desk.display.frozen is not None))


def _patient_in_doubt(desk: Desk) -> bool:
    return desk.bed.view.confirm_patient is not None


def _rhythm_in_doubt(desk: Desk) -> bool:
    return _admitted(desk) and desk.bed.view.asks_for_rhythm_check


@dataclass(frozen=True)
class Key:
    shown: str
    word: str  # for the footer
    meaning: str  # for the help
    presses: dict[str, Action]  # by character, or by Textual's name for a key that has none
    works: Test = _always
    offered: Test | None = None  # in the footer, if not whenever it works


def _letter(letter: str, word: str, meaning: str, action: Action, works: Test = _always) -> Key:
    return Key(letter, word, meaning, {letter: action}, works)


def _both_ways(back: str, forth: str, action: Callable[[int, Desk], None], step: int = 1) -> dict[str, Action]:
    return {back: partial(action, -step), forth: partial(action, step)}


def _bed(command: commands.Command) -> Action:
    return partial(actions.tell_bed, command)


def _page(page: Page) -> Action:
    return partial(actions.turn_to, page)


_FASTER, _SLOWER = _bed(commands.SetPace("faster")), _bed(commands.SetPace("slower"))
_SPEED: dict[str, Action] = {"+": _FASTER, "=": _FASTER, "-": _SLOWER}
_VERTICAL = _both_ways("up", "down", actions.move_down) | _both_ways("pageup", "pagedown", actions.move_down, 10)

# In the order of the footer, which shows as many as fit and always the last two.
KEYS = (
    _letter("a", "ack", "acknowledge this bed's alarms", actions.acknowledge),
    _letter("s", "silence", "silence this bed for 2 min", actions.silence),
    _letter("c", "say who it is", "say who the patient is, if asked", actions.confirm_patient, _patient_in_doubt),
    _letter("R", "learn beats again", "", actions.relearn, _rhythm_in_doubt),
    Key("Enter", "open", "open the chosen bed", {"enter": actions.open_bed}, _in_ward),
    _letter("n", "admit", "", actions.new_patient, _in_standby),
    Key("Enter", "change", "", {}, _in_limits),
    Key("↑↓←→", "choose", "", {}, _in_limits),
    Key("←→", "move", "", _both_ways("left", "right", actions.move_right), _in_qt),
    Key("Enter", "set T end", "", {"enter": partial(actions.set_t_end, False)}, _in_qt),
    _letter("k", "lock", "", partial(actions.set_t_end, True), _in_qt),
    _letter("u", "automatic", "", _bed(commands.SetTEnd(None)), _in_qt),
    _letter("w", "QT lead", "", actions.next_qt_lead, _in_qt),
    _letter("z", "baseline", "", actions.enter_baseline_qtc, _in_qt),
    Key("↑↓", "choose", "choose a bed, event or limit", _VERTICAL, _on_canvas, offered=_in_list),
    Key(
        "←→",
        "scroll",
        "scroll a frozen or event ECG",
        _both_ways("left", "right", actions.move_right),
        _on_canvas,
        offered=_scrolls,
    ),
    Key("Esc", "back", "go back", {"escape": actions.go_back}, _can_go_back),
    Key("Tab", "next bed", "next bed", _both_ways("shift+tab", "tab", actions.next_bed), lambda d: len(d.beds) > 1),
    Key("Space", "pause", "pause a replay", {"space": _bed(commands.SetPace("toggle_pause"))}, _in_replay),
    Key("+-", "speed", "replay faster or slower", _SPEED, _in_replay),
    _letter("j", "next alarm", "jump to a replay's next alarm", _bed(commands.SetPace("seek")), _in_replay),
    _letter("e", "events", "list events, each with its ECG", _page("events"), _at_bed),
    _letter("t", "trends", "trends; again for a longer span", actions.next_trend_span, _at_bed),
    _letter("v", "check QT", "check the QT, and correct it", _page("qt"), _at_bed),
    _letter("f", "freeze", "freeze the trace, or let it run", actions.freeze, _at_bed),
    _letter("l", "lead", "next lead", actions.next_lead),
    _letter("g", "gain", "change the size of the trace", actions.next_gain, _at_bed),
    _letter("m", "mark", "mark an event", actions.mark, _admitted),
    _letter("d", "dose", "mark a dose, and follow QTc", actions.dose, _admitted),
    _letter("i", "limits", "set limits; turn alarms on, off", _page("limits"), _at_bed),
    Key("R", "relearn", "learn the beats again", {"R": actions.relearn}, _admitted, lambda d: not _rhythm_in_doubt(d)),
    _letter("r", "reset baseline", "learn the baseline again", actions.reset_baseline, _admitted),
    _letter("n", "new patient", "admit a new patient", actions.new_patient, _admitted),
    _letter("x", "discharge", "discharge; bed goes to standby", actions.discharge, _admitted),
    _letter("b", "test bell", "test the bell", actions.test_sound),
    _letter("?", "help", "this help", _page("help")),
    Key("q", "quit", "quit, or leave an attached screen", {"q": actions.leave, _INTERRUPT: actions.leave}),
)


def offered_keys(desk: Desk) -> list[Key]:
    return [key for key in KEYS if key.works(desk) and (key.offered or _always)(desk)]


def action_of(desk: Desk, key: str) -> Action | None:
    return next((each.presses[key] for each in KEYS if key in each.presses and each.works(desk)), None)


def press(desk: Desk, key: str) -> None:
    """`key` is a printable character or a key's name."""
    desk.closes_at = None
    desk.say("")
    if action := action_of(desk, key):
        action(desk)
