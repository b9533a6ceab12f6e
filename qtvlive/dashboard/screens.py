"""The screens that lie over the canvas. They cover only its lower part, so the alarm bar and the trace run on."""

import asyncio
from typing import ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Grid, Horizontal, Vertical, VerticalScroll
from textual.events import Key
from textual.screen import ModalScreen
from textual.widgets import Input, Label, OptionList
from textual.widgets.option_list import Option

from qtvlive.dashboard import actions
from qtvlive.dashboard.desk import Desk, Prompt
from qtvlive.dashboard.ink import PAPER
from qtvlive.dashboard.keys import KEYS
from qtvlive.dashboard.panels.limits import LIMITS, SWITCHES, describe
from qtvlive.dashboard.widgets import HIGHLIGHT, Spell
from qtvlive.errors import InputError
from qtvlive.ward.commands import LONGEST_TEXT

CSS = f"""
Screen {{ background: {PAPER}; color: #d0d0d0; overflow: hidden; }}
ModalScreen {{ background: transparent; align-vertical: bottom; }}
#row {{ height: 1; background: {PAPER}; }}
#row Label {{ text-style: bold; color: #ffffff; padding-right: 1; max-width: 85%; text-wrap: nowrap; }}
#row Label.wrong {{ color: #ffd700; }}
#row #hint {{ text-style: none; color: #949494; }}
#row Input {{ width: 1fr; min-width: 8; background: {PAPER}; background-tint: {PAPER} 0%; }}
#row.choice Label {{ width: 100%; max-width: 100%; text-style: reverse; }}
#page {{ background: {PAPER}; margin-bottom: 1; }}
#page Vertical {{ max-width: 50; margin-right: 2; }}
#page .title {{ text-style: bold; color: #ffffff; text-wrap: nowrap; }}
#page OptionList {{ height: 1fr; background: {PAPER}; background-tint: {PAPER} 0%; text-wrap: nowrap; }}
#page .option-list--option-highlighted {{ background: {PAPER}; color: #d0d0d0; text-style: none; }}
#page OptionList:focus > .option-list--option-highlighted {{ {HIGHLIGHT} }}
#page Grid {{ height: auto; grid-columns: 39; grid-rows: 1; }}
#page .legend {{ color: #949494; width: 100%; }}
* {{ scrollbar-size-vertical: 1; scrollbar-color: #949494; scrollbar-background: {PAPER}; }}
.ascii * {{ scrollbar-size-vertical: 0; }}
"""
_HELP_COLUMN = 39
_LEGEND = "Beats: N normal, S supraventricular, V ventricular, P paced, Q unknown. ░ gap, │ pace marker"


def _first(keys: str, action: str) -> Binding:
    """Taken before any widget's own, and so in the order of the keys however fast they come."""
    return Binding(keys, action, priority=True)


class Field(Input):
    """Edits in the order of the keys. Left to its bindings, Backspace would come after any keys that arrive with it."""

    async def on_key(self, event: Key) -> None:
        for binding in Binding.make_bindings(Input.BINDINGS):
            if binding.key == event.key:
                event.stop()
                await self.run_action(binding.action)


class Question(ModalScreen[None], inherit_bindings=False):
    """Asks for a line of text."""

    BINDINGS: ClassVar[list[BindingType]] = [_first("enter", "accept"), _first("escape,ctrl+c", "cancel")]

    def __init__(self, desk: Desk, prompt: Prompt, spell: Spell) -> None:
        super().__init__()
        self.prompt, self._desk, self._spell = prompt, desk, spell
        self._label = Label(spell(prompt.question), markup=False)
        self._input = Field(max_length=LONGEST_TEXT, restrict=r"[^\x00-\x1f\x7f-\x9f]*", compact=True)

    def compose(self) -> ComposeResult:
        yield Horizontal(self._label, self._input, Label("Enter, or Esc", id="hint"), id="row")

    def on_mount(self) -> None:
        self.set_focus(self._input)

    async def action_accept(self) -> None:
        typed = asyncio.Event()
        if self._input.call_later(typed.set):  # behind the keys that the input has still to take
            await typed.wait()
        self._desk.prompt = None
        try:
            self.prompt.answer(self._input.value.strip())
        except InputError as error:
            self._desk.prompt, self._input.value = self.prompt, ""
            self._label.update(self._spell(f"{error}:"))
            self._label.add_class("wrong")
        await self.app.run_action("follow_desk")

    async def action_cancel(self) -> None:
        self._desk.prompt = None
        await self.app.run_action("follow_desk")


class YesOrNo(ModalScreen[None], inherit_bindings=False):
    BINDINGS: ClassVar[list[BindingType]] = [
        _first("y,Y", "answer(True)"),
        _first("n,N,enter,escape", "answer(False)"),
        _first("ctrl+c", "answer(None)"),
    ]

    def __init__(self, desk: Desk, prompt: Prompt, spell: Spell) -> None:
        super().__init__()
        self.prompt, self._desk = prompt, desk
        self._label = Label(spell(f" {prompt.question} y/n"), markup=False)

    def compose(self) -> ComposeResult:
        yield Horizontal(self._label, id="row", classes="choice")

    async def action_answer(self, yes: bool | None) -> None:
        self._desk.prompt = None
        if yes or (yes is None and self.prompt.is_about_quitting):
            self.prompt.answer("y")
        await self.app.run_action("follow_desk")


class Page(ModalScreen[None], inherit_bindings=False):
    """Takes the rows that the layout has left for it."""

    def __init__(self, desk: Desk, spell: Spell) -> None:
        super().__init__()
        self._desk, self._spell = desk, spell

    def follow(self) -> None:
        """In every frame, also one that comes while the application closes and the widgets are gone."""
        for page in self.children:
            page.styles.height = self._desk.page_rows


class Help(Page):
    BINDINGS: ClassVar[list[BindingType]] = [_first("up,pageup", "scroll(-1)"), _first("down,pagedown", "scroll(1)")]

    def compose(self) -> ComposeResult:
        keys = [key for key in KEYS if key.meaning]
        with VerticalScroll(id="page"):
            yield Label("Keys. This is research software, not a certified medical device", classes="title")
            yield Grid(*(Label(Text.assemble((self._spell(f"{key.shown:<6}"), "bold"), key.meaning)) for key in keys))
            yield Label(self._spell(_LEGEND), classes="legend")

    def follow(self) -> None:
        super().follow()
        for grid in self.query(Grid):
            grid.styles.grid_size_columns = max(1, min(3, (self.app.size.width - 1) // _HELP_COLUMN))

    def action_scroll(self, pages: int) -> None:
        self.query_one(VerticalScroll).scroll_relative(y=pages * 5, animate=False)


class LimitsPage(Page):
    BINDINGS: ClassVar[list[BindingType]] = [
        *(_first(key, f"move('{move}')") for key, move in (("up", "cursor_up"), ("down", "cursor_down"))),
        *(_first(key, f"move('{move}')") for key, move in (("pageup", "page_up"), ("pagedown", "page_down"))),
        _first("left", "column(0)"),
        _first("right", "column(1)"),
        _first("enter", "change"),
    ]

    def __init__(self, desk: Desk, spell: Spell) -> None:
        super().__init__(desk, spell)
        self._title = Label(markup=False, classes="title")
        self._lists = [
            OptionList(*(Option("", id=name) for name in names), compact=True) for names in (LIMITS, SWITCHES)
        ]
        self._shown: object = None

    def compose(self) -> ComposeResult:
        limits, switches = self._lists
        yield Horizontal(Vertical(self._title, limits), Vertical(Label("Alarms", classes="title"), switches), id="page")

    def on_mount(self) -> None:
        for each in self._lists:
            each.highlighted = 0
        self.set_focus(self._lists[0])

    def follow(self) -> None:
        super().follow()
        view, width = self._desk.bed.view, min(50, self.app.size.width // 2 - 2) - 1
        if (shown := (view.bed, view.config, view.configured, width)) != self._shown:
            self._shown = shown
            self._title.update(self._spell(f"Limits of {view.bed}"))
            for each in self._lists:
                for name in (str(option.id) for option in each.options):
                    label, value, is_usual = describe(name, view)
                    room = max(0, width - len(value) - 1)
                    row = Text.assemble(f"{label[:room]:<{room}} ", (self._spell(value), "" if is_usual else "bold"))
                    each.replace_option_prompt(name, row)

    async def action_move(self, how: str) -> None:
        if self.focused:
            await self.focused.run_action(how)

    def action_column(self, column: int) -> None:
        self.set_focus(self._lists[column])

    async def action_change(self) -> None:
        if isinstance(chosen := self.focused, OptionList) and chosen.highlighted_option:
            actions.change_limit(str(chosen.highlighted_option.id), self._desk)
            await self.app.run_action("follow_desk")
