"""The Textual application: it hosts the canvas and the screens, and sends the terminal only what has changed."""

import io
import socket
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import ClassVar, NamedTuple

import numpy as np
from rich.console import Console
from rich.segment import Segment
from textual.app import App, ComposeResult
from textual.binding import Binding, BindingType
from textual.color import Color
from textual.filter import LineFilter
from textual.geometry import Region
from textual.strip import Strip
from textual.widget import Widget

from qtvlive.dashboard import keys, screens, widgets
from qtvlive.dashboard.canvas import Canvas
from qtvlive.dashboard.desk import Desk
from qtvlive.dashboard.painter import Painter
from qtvlive.dashboard.panels.alarms import BLINK_S
from qtvlive.dashboard.terminal import borrowed_terminal, ended_by_signals, refuse_suspension
from qtvlive.events import Priority
from qtvlive.ward.control.mirror import Mirror
from qtvlive.ward.view import View

FRAMES_PER_BLINK = 3
CLOSING_S = 5.0
CONNECTING_S = 20.0
_PAGES: dict[str, type[screens.Page]] = {"limits": screens.LimitsPage, "help": screens.Help}


class Host(NamedTuple):
    """The monitor whose own dashboard this is, and which ends with it."""

    stop: Callable[[], None]
    is_stopping: Callable[[], bool]
    closes_at_end: bool = False


def show_dashboard(
    connect: Callable[[], socket.socket], *, ascii_only: bool, host: Host | None = None, bed: str | None = None
) -> None:
    """Returns, with the terminal as it was, when it is left or the terminal goes. An error is raised after that."""
    with closing(Mirror(connect)) as ward:
        if not ward.ready.wait(CONNECTING_S):
            raise OSError(f"the monitor cannot be reached: {ward.trouble or 'it does not answer'}")
        with borrowed_terminal() as terminal, ended_by_signals(wanted=host is None) as signalled:
            app = Dashboard(ward, host, ascii_only=ascii_only, is_seen=lambda: terminal.is_there() and not signalled())
            app.desk.open(bed)
            app.run(mouse=False)
            if (app.error or app.return_code) and terminal.is_there():
                raise app.error or RuntimeError("Textual has stopped with an error")


class CanvasWidget(Widget):
    """Shows a canvas."""

    def __init__(self) -> None:
        super().__init__()
        self._shown = Canvas.blank(0, 0)
        self._lines: dict[int, Strip] = {}  # Textual asks for all of them in every frame

    def show(self, canvas: Canvas) -> None:
        before, self._shown = self._shown, Canvas(canvas.cells.copy(), canvas.inks.copy(), canvas.ascii_only)
        if before.cells.shape != canvas.cells.shape:
            self._lines.clear()
            self.refresh()
            return
        changed = (before.inks != canvas.inks) | (before.cells != canvas.cells)
        regions = []
        for y in changed.any(axis=1).nonzero()[0].tolist():
            self._lines.pop(y, None)
            columns = changed[y].nonzero()[0].tolist()
            first, end = columns[0], columns[-1] + 1
            ends_in_wide_character = end < canvas.width and not canvas.cells[y, end]
            regions.append(Region(first, y, end + ends_in_wide_character - first, 1))
        if regions:
            self.refresh(*regions)

    def render_lines(self, crop: Region) -> list[Strip]:
        """There is no border or padding to add, so Textual's styling, most of a frame's cost, is left out."""
        return [self.render_line(y).crop(crop.x, crop.right) for y in crop.line_range]

    def render_line(self, y: int) -> Strip:
        if y >= self._shown.height or not self._shown.width:
            return Strip.blank(self.size.width, self.rich_style)
        if y not in self._lines:
            segments = self._shown.segments(y)
            self._lines[y] = Strip(Segment.remove_color(segments) if self.app.no_color else segments, self._shown.width)
        return self._lines[y]


class _WithoutColour(LineFilter):
    """For NO_COLOR, under which Textual would still send shades of grey."""

    def apply(self, segments: list[Segment], background: Color) -> list[Segment]:
        return list(Segment.remove_color(segments))


class Dashboard(App[None], inherit_bindings=False):
    CSS = screens.CSS + widgets.CSS + "CanvasWidget { layer: canvas; }"
    ENABLE_COMMAND_PALETTE = False
    ALLOW_SELECT = False
    # Caps Lock must not stand between a nurse and an alarm.
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding(form, f"press({name!r})", priority=True)
        for name in dict.fromkeys(name for key in keys.KEYS for name in key.presses)
        for form in dict.fromkeys([name, name.upper() if len(name) == 1 else name])
    ]

    def __init__(
        self,
        ward: Mirror,
        host: Host | None = None,
        *,
        ascii_only: bool = False,
        is_seen: Callable[[], bool] = lambda: True,
    ) -> None:
        super().__init__()
        self.error_console = Console(file=io.StringIO())  # Textual's tracebacks would have the patient's data in them
        self.desk = Desk(ward, stops_monitor=host is not None)
        self.error: Exception | None = None
        self.frames = 0
        self._host = host
        self._painter = Painter(self.desk, ascii_only)
        self._spell = Canvas.blank(0, 0, ascii_only).spell
        self._closes_at_end = bool(host and host.closes_at_end)
        self._is_seen = is_seen
        self._board = CanvasWidget()
        self._hints, self._events = widgets.Hints(self.desk, self._spell), widgets.EventList(self.desk, self._spell)
        self._page: screens.Page | None = None
        self._question: screens.Question | screens.YesOrNo | None = None
        self.set_class(ascii_only, "ascii", update=False)

    def compose(self) -> ComposeResult:
        yield from (self._board, self._events, self._hints)

    def get_line_filters(self) -> Sequence[LineFilter]:
        return [_WithoutColour()] if self.no_color else super().get_line_filters()

    def on_mount(self) -> None:
        if not self.is_headless:
            refuse_suspension()
        self.set_interval(BLINK_S / FRAMES_PER_BLINK, self._next_frame)

    def on_key(self) -> None:
        self.desk.closes_at = None

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action != "press" or (not self._question and keys.action_of(self.desk, str(parameters[0])) is not None)

    async def action_press(self, key: str) -> None:
        with self._errors_kept():
            keys.press(self.desk, key)
        await self.action_follow_desk()

    async def action_follow_desk(self) -> None:
        """Bring the screens into line with what a key has done. The next key waits for that."""
        desk, page = self.desk, _PAGES.get(self.desk.page)
        with self._errors_kept():
            if self._question and self._question.prompt is not desk.prompt:
                self._question = None
                await self.pop_screen()
            if self._page and type(self._page) is not page:
                self._page = None
                await self.pop_screen()
            if page and not self._page:
                await self.push_screen(screen := page(desk, self._spell))
                self._page = screen
            if desk.prompt and not self._question:
                kind = screens.YesOrNo if desk.prompt.yes_or_no else screens.Question
                self._question = kind(desk, desk.prompt, self._spell)
                await self.push_screen(self._question)
            self._draw(after_key=True)

    @contextmanager
    def _errors_kept(self) -> Iterator[None]:
        """For the command to report in one line."""
        try:
            yield
        except Exception as error:
            self.error = self.error or error
            self.exit()

    def _next_frame(self) -> None:
        with self._errors_kept():
            self.frames += 1
            desk, host, now = self.desk, self._host, time.monotonic()
            views = self._draw()
            if desk.bell.is_due({"lost": "high"} if desk.ward.lost else _sounding(views), now):
                self.bell()
            if self._closes_at_end and desk.ward.finished:
                self._closes_at_end = False
                is_in_use = desk.page != "overview" or desk.prompt or desk.display.frozen
                desk.closes_at = None if is_in_use else now + CLOSING_S
            is_left = desk.quitting or now >= (desk.closes_at or np.inf)
            if is_left and host:
                host.stop()
            if is_left or (host and host.is_stopping()) or not self._is_seen():
                self.exit()

    def _draw(self, *, after_key: bool = False) -> list[View]:
        has_news = self.desk.follow_ward()
        views = [bed.view for bed in self.desk.beds]
        blink = self.frames // FRAMES_PER_BLINK
        self._board.show(self._painter.paint(views, self.size, blink, after_key=after_key or has_news))
        self._hints.follow(self.size.width)
        self._events.follow()
        if self._page:
            self._page.follow()
        return views


def _sounding(views: Sequence[View]) -> dict[Hashable, Priority]:
    """A source that has ended rings only if it failed."""
    return {
        (view.stay, each.name): each.alarm.priority
        for view in views
        for each in view.alarms
        if each.sounding and (not view.ended or each.alarm.kind in ("fault", "no_data", "storage"))
    }
