"""What is drawn in which frame, so that the dashboard costs little and an alarm never waits for a trace."""

import math
import time
from collections import deque
from collections.abc import Sequence

from qtvlive.dashboard.canvas import Canvas
from qtvlive.dashboard.desk import Desk
from qtvlive.dashboard.layout import Trace, draw_screen
from qtvlive.ward.view import View

_TRACES_S = 0.025  # of each frame. On a busy machine a ward's traces slow down, and nothing else does


class Painter:
    """Half of the traces move in each frame. The rest is drawn twice a second, and when an alarm or a key needs it."""

    def __init__(self, desk: Desk, ascii_only: bool) -> None:
        self._desk = desk
        self._canvas = Canvas.blank(0, 0, ascii_only)
        self._traces: deque[Trace] = deque()  # the one that has waited longest comes first
        self._drawn: object = None

    def paint(self, views: Sequence[View], size: tuple[int, int], blink: int, *, after_key: bool = False) -> Canvas:
        is_urgent = any(each.alarm.priority == "high" and not each.acknowledged for v in views for each in v.alarms)
        due = (
            blink if is_urgent else blink // 2,
            size,
            [(view.alarms, view.stale, view.history, view.config) for view in views],
        )
        if after_key or due != self._drawn:
            self._drawn, self._desk.seen = due, {view.bed: view for view in views}
            self._canvas = Canvas.blank(*size, self._canvas.ascii_only)
            self._take_over(draw_screen(self._canvas, self._desk, views, blink))
        deadline = time.monotonic() + _TRACES_S
        for _ in range(math.ceil(len(self._traces) / 2)):
            self._traces[0].draw()
            self._traces.rotate(-1)
            if time.monotonic() > deadline:
                break
        return self._canvas

    def _take_over(self, traces: list[Trace]) -> None:
        """Until its turn comes, a trace looks as it did on the last canvas."""
        before = {trace.history: (turn, trace.pane) for turn, trace in enumerate(self._traces)}
        for trace in traces:
            _, pane = before.get(trace.history, (0, None))
            if pane and pane.cells.shape == trace.pane.cells.shape:
                trace.pane.cells[:], trace.pane.inks[:] = pane.cells, pane.inks
            else:
                trace.draw()
        self._traces = deque(sorted(traces, key=lambda trace: before.get(trace.history, (len(before),))[0]))
