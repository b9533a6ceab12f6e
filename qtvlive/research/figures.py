"""Figures as people read them: shares with their counts, and tables that are also Markdown."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from qtvlive import ascii_json
from qtvlive.research.statistics import Summary
from qtvlive.text import ABSENT, number_text, printable

_SMALLEST_P = 0.001
_ROUNDING_ERROR = 1e-12
_MARKUP = re.compile(r"[\\`*\[\]<>&$~^]|(?<![^\W_])_|_(?![^\W_])|^[#+-]")


@dataclass(frozen=True)
class Share:
    count: int
    of: int

    @property
    def percent(self) -> float | None:
        return 100 * self.count / self.of if self.of else None

    def __str__(self) -> str:
        percent = f"{self.percent:.{2 if self.of >= 1000 else 1}f}%" if self.of else ABSENT
        return f"{percent} ({self.count}/{self.of})"


def number(value: float | None, decimals: int = 1) -> str:
    return number_text(value, f"z.{decimals}f")


def decimals_for(size: float) -> int:
    """Enough for three digits, and at least one."""
    return max(1, 2 - math.floor(math.log10(size))) if size > _ROUNDING_ERROR else 1


def p_value(p: float | None) -> str:
    return f"<{_SMALLEST_P}" if p is not None and p < _SMALLEST_P else number(p, 3)


def mean_and_sd(summary: Summary, decimals: int = 1) -> str:
    return number(summary.mean, decimals) + ("" if summary.sd is None else f" ± {number(summary.sd, decimals)}")


def with_range(value: float | None, low: float | None, high: float | None, decimals: int = 1) -> str:
    return number(value, decimals) + ("" if low is None else f" ({number(low, decimals)} to {number(high, decimals)})")


def median_and_quartiles(summary: Summary, decimals: int = 1) -> str:
    return with_range(summary.median, summary.q1 if summary.n > 1 else None, summary.q3, decimals)


def markdown_text(text: str) -> str:
    """A user's text, which no Markdown reader takes for markup. `table` sees to the bars."""
    return _MARKUP.sub(r"\\\g<0>", printable(text))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    cells = [[_cell(value) for value in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or isinstance(value, float):
        return number(value, 1 if value is None or abs(value) >= 10 else 2)
    return printable(str(value)).replace("|", "\\|")


def json_line(fields: Mapping[str, object]) -> str:
    return ascii_json.encode_strictly(fields, _as_object)


def _as_object(value: Any) -> dict[str, Any]:
    return asdict(value) | ({"percent": value.percent} if isinstance(value, Share) else {})
