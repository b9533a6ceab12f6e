"""A grid of terminal cells. All text comes through `write`, which knows no markup and lets no escape by."""

import textwrap
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from rich.cells import get_character_cell_size
from rich.segment import Segment

from qtvlive.dashboard.ink import STYLES, Ink
from qtvlive.text import printable

Span = tuple[str, Ink]

_IN_ASCII = str.maketrans("─│┊┼├┤└■░●◆▲▼·…↑↓←→µ", "-|:+||+#/*o^v.~^v<>u") | {ord("±"): "+-"}


@dataclass(eq=False)
class Canvas:
    """A part of a canvas shares its cells, and nothing drawn in it can spill over."""

    cells: NDArray[np.object_]  # a character each; "" after a wide one
    inks: NDArray[np.uint8]
    ascii_only: bool
    left: int = 0  # its place on the whole canvas
    top: int = 0

    @classmethod
    def blank(cls, width: int, height: int, ascii_only: bool = False) -> "Canvas":
        return cls(np.full((height, width), " ", object), np.zeros((height, width), np.uint8), ascii_only)

    @property
    def width(self) -> int:
        return int(self.cells.shape[1])

    @property
    def height(self) -> int:
        return int(self.cells.shape[0])

    def part(self, x: int = 0, y: int = 0, width: int | None = None, height: int | None = None) -> "Canvas":
        x, y = max(x, 0), max(y, 0)
        where = (
            slice(y, None if height is None else y + max(height, 0)),
            slice(x, None if width is None else x + max(width, 0)),
        )
        return Canvas(self.cells[where], self.inks[where], self.ascii_only, self.left + x, self.top + y)

    def cut_top(self, rows: int) -> "Canvas":
        """Each `cut` hands out one side, and keeps the rest."""
        return self._keep(self.part(y=rows), self.part(height=rows))

    def cut_bottom(self, rows: int) -> "Canvas":
        return self._keep(self.part(height=self.height - rows), self.part(y=self.height - rows))

    def cut_left(self, columns: int, gap: int = 0) -> "Canvas":
        return self._keep(self.part(x=columns + gap), self.part(width=columns))

    def cut_right(self, columns: int, gap: int = 0) -> "Canvas":
        return self._keep(self.part(width=self.width - columns - gap), self.part(x=self.width - columns))

    def grid(self, columns: int, rows: int, gap: int = 2) -> list["Canvas"]:
        """Equal parts, row by row."""
        xs = [(self.width + gap) * column // columns for column in range(columns + 1)]
        ys = [self.height * row // rows for row in range(rows + 1)]
        return [self.part(x, y, right - x - gap, low - y) for y, low in pairwise(ys) for x, right in pairwise(xs)]

    def fill(self, ink: Ink = Ink.TEXT, character: str = " ") -> None:
        self.cells[:] = self.glyph(character)
        self.inks[:] = ink

    def glyph(self, character: str) -> str:
        return character.translate(_IN_ASCII) if self.ascii_only else character

    def spell(self, text: str) -> str:
        """Any text, as this terminal can show it."""
        text = printable(text)
        return text.translate(_IN_ASCII).encode("ascii", "backslashreplace").decode() if self.ascii_only else text

    def measure(self, *spans: Span) -> int:
        return sum(len(self._cells_of(text)) for text, _ in spans)

    def write(self, x: int, y: int, *spans: Span) -> int:
        """Returns the column after the text. What does not fit ends in an ellipsis."""
        x = max(x, 0)
        for text, ink in spans:
            cells, room = self._cells_of(text), self.width - x
            if 0 <= y < self.height and room > 0:
                if len(cells) > room:
                    cells = [*cells[: room - 1], "…"] if cells[room - 1] else [*cells[: room - 2], " ", "…"]
                    cells = [self.glyph(cell) for cell in cells[-room:]]
                self.cells[y, x : x + len(cells)] = cells
                self.inks[y, x : x + len(cells)] = ink
            x += len(cells)
        return x

    def right(self, y: int, *spans: Span) -> None:
        self.write(self.width - self.measure(*spans), y, *spans)

    def centre(self, y: int, *spans: Span) -> None:
        self.write((self.width - self.measure(*spans)) // 2, y, *spans)

    def line(self, *spans: Span) -> "Canvas":
        """Cut off the top row and write in it."""
        row = self.cut_top(1)
        row.write(0, 0, *spans)
        return row

    def paragraph(self, text: str, ink: Ink = Ink.TEXT) -> None:
        """Cut off as many rows as the text needs."""
        lines = textwrap.wrap(printable(text), max(self.width, 1))
        while lines and self.height:
            self.line((lines.pop(0) if self.height > 1 else " ".join(lines), ink))

    def heading(self, title: str, remark: str = "", ink: Ink = Ink.STRONG) -> None:
        """Cut off the top row for a title and a rule, with a remark if there is room."""
        row = self.cut_top(1)
        row.fill(Ink.RULE, "─")
        end = row.write(0, 0, (title, ink), (" ", Ink.RULE))
        if remark and end + row.measure((remark, Ink.DIM)) < row.width:
            row.right(0, (f" {remark}", Ink.DIM))

    def explain(self, text: str) -> None:
        """Say why there is nothing to draw."""
        lines = textwrap.wrap(printable(text), max(self.width, 1))
        for y, line in enumerate(lines, max(0, (self.height - len(lines)) // 2)):
            self.centre(y, (line, Ink.DIM))

    def segments(self, y: int) -> list[Segment]:
        cells, inks = self.cells[y].tolist(), self.inks[y]
        edges = [0, *((inks[1:] != inks[:-1]).nonzero()[0] + 1).tolist(), len(cells)]
        return [Segment("".join(cells[start:end]), STYLES[inks[start]]) for start, end in pairwise(edges)]

    def _keep(self, rest: "Canvas", cut: "Canvas") -> "Canvas":
        self.cells, self.inks, self.left, self.top = rest.cells, rest.inks, rest.left, rest.top
        return cut

    def _cells_of(self, text: str) -> list[str]:
        text = self.spell(text)
        if text.isascii():
            return list(text)
        cells: list[str] = []
        for character in text:
            if size := get_character_cell_size(character):
                cells += [character, ""][:size]
            elif cells and cells[-1] and character != "\ufe0f":  # an accent; terminals disagree on that one's width
                cells[-1] += character
        return cells
