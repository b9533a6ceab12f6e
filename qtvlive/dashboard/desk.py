"""What the person at the keyboard is looking at. None of it changes what a bed measures."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from textual.geometry import Region

from qtvlive.dashboard.bell import Bell
from qtvlive.dashboard.ecg import Gain
from qtvlive.ward.control.mirror import Mirror, MirroredBed
from qtvlive.ward.history import Entry, History, Strip
from qtvlive.ward.view import View

Page = Literal["overview", "trends", "events", "limits", "qt", "help"]

TREND_SPANS = {"30 min": 1800, "1 h": 3600, "2 h": 7200, "6 h": 21600, "12 h": 43200, "24 h": 86400}
_MESSAGE_S, _REFUSAL_S = 4.0, 10.0


@dataclass
class Prompt:
    """A question. `answer` may raise InputError, which keeps it open."""

    question: str
    answer: Callable[[str], None]
    yes_or_no: bool = False
    is_about_quitting: bool = False  # so that a second Ctrl-C says yes


@dataclass
class Display:
    """How one patient is shown."""

    history: History
    lead: int = 0  # the first one shown
    gains: defaultdict[int, Gain] = field(default_factory=lambda: defaultdict(Gain))
    tile_gain: Gain = field(default_factory=Gain)
    frozen: Strip | None = None
    frozen_zero_utc: float = 0.0
    shift_s: float = 0.0  # how far the frozen trace, or an event's, has been scrolled
    entry: Entry | None = None  # the chosen event
    t_end_ms: float | None = None  # the cursor on the average beat, once it has been moved
    trend_span: str = next(iter(TREND_SPANS))


class Desk:
    def __init__(self, ward: Mirror, *, stops_monitor: bool = False) -> None:
        self.ward, self.stops_monitor = ward, stops_monitor  # when it is left
        self.beds = beds = ward.beds
        self.seen: dict[str, View] = {}  # each bed as it was last drawn, which is what a key is about
        self.bed = beds[0]  # the chosen one
        self.in_ward = len(beds) > 1  # the tiles are shown, not one bed
        self.page: Page = "overview"
        self.prompt: Prompt | None = None
        self.bell = Bell()
        self.closes_at: float | None = None  # monotonic
        self.quitting = False
        # The layout leaves these for the keys and the widgets.
        self.tile_columns = 1
        self.tiles_in_sight = 0, 0  # from which bed up to which
        self.trends_in_sight = False
        self.page_rows = 0
        self.events_place = Region()
        self._displays: dict[MirroredBed, Display] = {}
        self._message = "", 0.0

    def open(self, name: str | None) -> None:
        for bed in (bed for bed in self.beds if bed.name == name):
            self.bed, self.in_ward = bed, False

    def follow_ward(self) -> bool:
        """Take up new beds and refusals, and say what is being looked at. Returns whether the screen must change."""
        ward, before, has_news = self.ward, self.beds, bool(self.ward.refusals)
        if has_news:
            self.say(ward.refusals.popleft(), _REFUSAL_S)
        self.beds = ward.beds or before
        if self.beds != before:
            has_news, self.in_ward = True, len(self.beds) > 1 and (self.in_ward or self.bed not in self.beds)
            self.bed = self.bed if self.bed in self.beds else self.beds[0]
        entry = self.display.entry if self.page == "events" else None
        if self.page == "events" and entry is None:
            self.choose_newest_alarm()
        ward.look(self.bed.name, entry.number if entry else None, self.tiles_in_sight)
        return has_news

    def choose_newest_alarm(self) -> None:
        entries = self.display.history.entries()
        self.display.entry = next((entry for entry in entries if entry.priority), entries[0] if entries else None)

    @property
    def view(self) -> View:
        """Of the chosen bed, as the person saw it."""
        return self.seen.get(self.bed.name) or self.bed.view

    @property
    def display(self) -> Display:
        return self.display_of(self.bed)

    def display_of(self, bed: MirroredBed) -> Display:
        """A new patient has a new history, and nothing of the last one stays on the screen."""
        history = bed.view.history
        if bed not in self._displays or self._displays[bed].history is not history:
            self._displays[bed] = Display(history)
        return self._displays[bed]

    @property
    def message(self) -> str:
        text, until = self._message
        return text if time.monotonic() < until else ""

    def say(self, text: str, seconds: float = _MESSAGE_S) -> None:
        """A passing remark in the footer."""
        self._message = text, time.monotonic() + seconds
