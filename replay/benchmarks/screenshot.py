"""Regenerate the dashboard's pictures in docs/images: `python -m replay.benchmarks.screenshot`. It needs tmux and VFDB.

The real command runs in a real terminal. Its cells are then painted as a terminal with built-in braille and block
glyphs paints them, so the picture does not depend on the fonts of this machine.
"""

import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from PIL import Image, ImageDraw, ImageFont
from rich.cells import cell_len
from rich.console import Console
from rich.style import Style
from rich.text import Text

from qtvlive.text import clock_seconds

ROOT = Path(__file__).parents[2]
IMAGES = ROOT / "docs" / "images"
CELL_W, CELL_H, FONT_SIZE, MARGIN = 12, 24, 20, 12
COLUMNS, PATIENCE_S = 190, 300
Colour = tuple[int, int, int]

_FONTS = {
    bold: ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts", "ttf", name), FONT_SIZE)
    for bold, name in ((False, "DejaVuSansMono.ttf"), (True, "DejaVuSansMono-Bold.ttf"))
}
_BRAILLE_DOTS = ((0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2), (0, 3), (1, 3))  # by bit: across, down
_BLOCKS = {"█": (0, 1), "▀": (0, 0.5), "▄": (0.5, 1)}
_LIT_BAR = re.compile(r"\x1b\[(\d+;)*7m")  # reverse video
_POSITION = re.compile(r"(\d+:\d\d:\d\d)/")
_TIME_IN_VF = re.compile(r"VENTRICULAR FIBRILLATION +for (\d+:\d\d:\d\d)")  # a ward's screen shows no position


def paint(capture: str, columns: int) -> Image.Image:
    """The picture of what `tmux capture-pane -e` printed."""
    console, lines = Console(), Text.from_ansi(capture.rstrip("\n")).split(allow_blank=True)
    image = Image.new("RGB", (columns * CELL_W + 2 * MARGIN, len(lines) * CELL_H + 2 * MARGIN))
    pen = ImageDraw.Draw(image)
    for row, line in enumerate(lines):
        x = MARGIN
        for segment in line.render(console):
            for character in segment.text:
                _paint_cell(pen, x, MARGIN + row * CELL_H, character, segment.style or Style())
                x += CELL_W * cell_len(character)
    return image


def _paint_cell(pen: ImageDraw.ImageDraw, x: int, y: int, character: str, style: Style) -> None:
    ink: Colour = style.color.get_truecolor() if style.color and not style.color.is_default else (208, 208, 208)
    paper: Colour = style.bgcolor.get_truecolor() if style.bgcolor and not style.bgcolor.is_default else (0, 0, 0)
    if style.reverse:
        ink, paper = paper, ink
    pen.rectangle((x, y, x + CELL_W - 1, y + CELL_H - 1), paper)
    if "\u2800" <= character <= "\u28ff":
        for bit, (across, down) in enumerate(_BRAILLE_DOTS):
            if ord(character) >> bit & 1:
                left, top = x + 1 + across * CELL_W // 2, y + 1 + down * CELL_H // 4
                pen.rounded_rectangle((left, top, left + 3, top + 3), 1, ink)
    elif character in _BLOCKS:
        pen.rectangle(
            (x, y + _BLOCKS[character][0] * CELL_H, x + CELL_W - 1, y + _BLOCKS[character][1] * CELL_H - 1), ink
        )
    else:
        pen.text((x, y), character, ink, _FONTS[bool(style.bold)])


@contextmanager
def terminal(arguments: Sequence[str], columns: int, rows: int) -> Iterator[Callable[[], str]]:
    """Runs `qtvlive monitor` in a tmux of its own, and gives a function that reads the screen."""
    with tempfile.TemporaryDirectory() as folder:
        tmux = ["tmux", "-u", "-f", "/dev/null", "-S", f"{folder}/socket"]
        command = ["env", "-u", "NO_COLOR", "COLORTERM=truecolor", "LC_ALL=C.UTF-8", sys.executable, "-m", "qtvlive"]
        size = ["-x", str(columns), "-y", str(rows)]
        subprocess.run([*tmux, "new-session", "-d", *size, *command, "monitor", *arguments], cwd=ROOT, check=True)
        try:
            yield lambda: subprocess.check_output([*tmux, "capture-pane", "-e", "-N", "-p"], encoding="utf-8")
        finally:
            subprocess.run([*tmux, "send-keys", "q"], check=False)


def capture_at(read: Callable[[], str], clock: re.Pattern[str], time_s: float) -> str:
    """The first screen on which this clock has reached this time and the alarm bar is lit."""
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        capture = read()
        bar = capture.splitlines()[1]
        shown = clock.search(Text.from_ansi(capture).plain)
        if shown and (clock_seconds(shown[1]) or 0) >= time_s and _LIT_BAR.search(bar):
            return capture
        time.sleep(0.1)
    raise SystemExit(f"no alarm was on the screen when {clock.pattern} reached {time_s} s")


def shoot(name: str, arguments: Sequence[str], rows: int, clock: re.Pattern[str], time_s: float) -> None:
    with terminal(arguments, COLUMNS, rows) as read:
        capture = capture_at(read, clock, time_s)
    paint(capture, COLUMNS).save(IMAGES / name, optimize=True)
    print(f"wrote {IMAGES / name}")


def main() -> None:
    IMAGES.mkdir(parents=True, exist_ok=True)
    shoot("dashboard.png", ["demo"], 50, _POSITION, 1557)  # seconds before the first run of VT
    records = [f"vfdb/{number}" for number in (420, 422, 424, 602, 607, 612)]
    shoot("ward.png", [*records, "--start", "19:00", "--speed", "4"], 50, _TIME_IN_VF, 8)


if __name__ == "__main__":
    main()
