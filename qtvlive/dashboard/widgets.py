"""The footer and the event list. They are Textual's own widgets, in the places that the layout leaves for them."""

import math
import time
from collections.abc import Callable, Sequence

from rich.style import Style
from rich.text import Text
from textual.widgets import Label, OptionList

from qtvlive.dashboard.canvas import Span
from qtvlive.dashboard.desk import Desk
from qtvlive.dashboard.ink import PAPER, PLAIN, STYLES, Ink
from qtvlive.dashboard.keys import offered_keys
from qtvlive.outputs.signs import STARS, lasted_text
from qtvlive.ward.history import Entry

Spell = Callable[[str], str]  # makes any text safe for this terminal

# Textual cannot reverse an option. The underline shows the choice where there is no colour.
HIGHLIGHT = "background: #4e4e4e; color: #ffffff; text-style: bold underline;"
CSS = f"""
Screen {{ layers: canvas widgets; }}
Hints {{ layer: widgets; dock: bottom; height: 1; width: 100%; text-wrap: nowrap; }}
EventList, EventList.-textual-compact {{
    layer: widgets; position: absolute; display: none; max-height: 100%; background: {PAPER};
    text-wrap: nowrap; text-overflow: clip;
}}
EventList > .option-list--option-highlighted {{ {HIGHLIGHT} }}
"""
_GAP = 2
_STYLES = [Style(color=style.color, bold=style.bold or None) for style in STYLES]  # on the widget's own background


class Hints(Label):
    """The keys that work just now, or a passing remark."""

    def __init__(self, desk: Desk, spell: Spell) -> None:
        super().__init__(markup=False)
        self.desk, self.spell = desk, spell
        self.shown: object = None

    def follow(self, width: int) -> None:
        if (shown := (self.remark(), offered_keys(self.desk), width)) == self.shown:
            return
        self.shown = remark, keys, _ = shown
        if remark:
            self.update(_row(self.spell, [(remark, Ink.STRONG)], [], width), layout=False)
            return
        *others, help_key, quit_key = ([(key.shown, Ink.STRONG), (f" {key.word}", Ink.DIM)] for key in keys)
        left: list[Span] = []
        right = [*help_key, (" " * _GAP, Ink.DIM), *quit_key]
        for spans in others:
            if _text(self.spell, [*left, *spans, *right]).cell_len + _GAP <= width:
                left += [*spans, (" " * _GAP, Ink.DIM)]
        self.update(_row(self.spell, left[:-1], right, width), layout=False)

    def remark(self) -> str:
        if (closes_at := self.desk.closes_at) is None:
            return self.desk.message
        return f"Ended. Closing in {max(0, math.ceil(closes_at - time.monotonic()))} s; press any key to stay."


class EventList(OptionList, can_focus=False):
    """The chosen bed's events, the newest first. The dashboard's keys choose among them."""

    def __init__(self, desk: Desk, spell: Spell) -> None:
        super().__init__(compact=True)
        self.desk, self.spell = desk, spell
        self.shown: object = None

    def follow(self) -> None:
        desk, place = self.desk, self.desk.events_place
        self.display = bool(place.area)
        if not place.area:
            return
        entries, is_page = desk.display.history.entries(), desk.page == "events"
        entries = entries if is_page else entries[: place.height]
        rows = [self.spans_of(entry) for entry in entries]
        if (shown := (place, rows)) != self.shown:
            self.shown = shown
            self.styles.offset, (self.styles.width, self.styles.height) = place.offset, place.size
            width = place.width - (len(rows) > place.height)  # for the scroll bar
            self.set_options(_row(self.spell, left, right, width) for left, right in rows)
        chosen = desk.display.entry
        self.highlighted = entries.index(chosen) if is_page and chosen in entries else None
        if self.highlighted is not None:
            self.scroll_to_highlight()  # again in each frame, as the list is laid out only after it has been filled

    def spans_of(self, entry: Entry) -> tuple[list[Span], list[Span]]:
        marks, ink = (STARS[entry.priority], PLAIN[entry.priority]) if entry.priority else ("", Ink.TEXT)
        summary = f"  {entry.detail}" if entry.lasted_s is not None else ""
        left = [(self.desk.view.when(entry), Ink.DIM), (f" {marks:>3} {entry.title}", ink), (summary, Ink.DIM)]
        if entry.priority is None:
            return left, []
        lasted = "ongoing" if entry.lasted_s is None else lasted_text(entry.lasted_s)
        return left, [(f" {lasted}", Ink.DIM)]


def _text(spell: Spell, spans: Sequence[Span]) -> Text:
    return Text.assemble(*((spell(text), _STYLES[ink]) for text, ink in spans))


def _row(spell: Spell, left: Sequence[Span], right: Sequence[Span], width: int) -> Text:
    """As wide as that. What does not fit of the left part ends in an ellipsis."""
    start, end = _text(spell, left), _text(spell, right)
    room = max(1, width - end.cell_len)
    if start.cell_len > room:
        start.truncate(room - 1, overflow="crop")
        start.append(spell("…"), _STYLES[Ink.DIM])
    start.truncate(room, overflow="crop", pad=True)
    return start + end
