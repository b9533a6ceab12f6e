"""A table with named columns, as a person or a spreadsheet saves it."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from qtvlive.decoding import decoded
from qtvlive.errors import InputError
from qtvlive.text import os_error_text

_HEADER_WITHIN_BYTES = 65536
_HEADER_WITHIN_LINES = 50
_MOST_LINES_IN_A_CELL = 20
_DELIMITERS = ",;\t| "
_ERROR = re.compile(r"#([A-ZÄÖÜ¡¿/0_]+[!?]|N/?[AVDB])|Err:\d{3}|#{3,}")


class Row(NamedTuple):
    line: int
    cells: Mapping[str, str]  # by plain column name


class Sheet(NamedTuple):
    rows: list[Row]  # without those at the end that are empty
    commented_out: list[int]  # the lines that would be rows but for their `#`


def is_error(cell: str) -> bool:
    """Whether a spreadsheet wrote this in place of a value, as it does `#DIV/0!`."""
    return _ERROR.fullmatch(cell) is not None


def plain_name(heading: str) -> str:
    """`RR (ms)` is `rr_ms`."""
    return "_".join(re.findall(r"[^\W_]+", heading.casefold()))


def has_header(path: Path, is_header: Callable[[list[str]], bool]) -> bool:
    return _find_header(_lines(path, _HEADER_WITHIN_BYTES), is_header) is not None


def read_sheet(
    path: Path, is_header: Callable[[list[str]], bool], wanted: str, is_free_text: Callable[[str], bool]
) -> Sheet:
    """The rows under the first line whose plain names pass `is_header`. `wanted` describes that line for the user.

    A row may start with `#1` if its first column `is_free_text`, as a patient's name is. Elsewhere that is a comment.
    """
    # A wrong file may be huge, so look at its start first. A pipe can be read only once.
    lines = _lines(path) if not os.path.isfile(path) or has_header(path, is_header) else []
    if (header := _find_header(lines, is_header)) is None:
        raise InputError(f"{path} has no header row that names {wanted}; add one, and save the file as CSV")
    skipped, delimiter, names = header
    if twice := next((name for name in names if name and names.count(name) > 1), None):
        raise InputError(f'{path} has two columns called "{twice}"; rename one')
    sheet = Sheet([], [])
    for number, line in _rows_from(lines, skipped + 1, delimiter):
        cells = _cells(line, delimiter)
        if not line.strip() or line.startswith("```") or list(map(plain_name, cells)) == names:
            continue
        if line.lstrip().startswith("#"):
            could_be_row = len(cells) > 1 and not any(cells[len(names) :])
            is_numbered = could_be_row and re.fullmatch(r"#\d\S*", cells[0]) and is_free_text(names[0])
            if not (is_numbered or (is_error(cells[0]) and (cells[0].strip("#") or any(cells[1:])))):
                sheet.commented_out.extend([number] * (could_be_row and bool(re.match(r"#+ ?[\d.]+$", cells[0]))))
                continue
        if any(cells[len(names) :]):
            raise InputError(f"{path} line {number} has more cells than the header; quote any that hold {delimiter!r}")
        sheet.rows.append(Row(number, dict(zip(names, cells + [""] * len(names), strict=False))))
    while sheet.rows and not any(sheet.rows[-1].cells.values()):
        sheet.rows.pop()
    return sheet


def _rows_from(lines: list[str], first: int, delimiter: str) -> Iterator[tuple[int, str]]:
    """Each with its line's number. A line break inside a quoted cell becomes a space."""
    left_open = re.compile(rf'(^|{re.escape(delimiter)}) *"([^"]|"")*$')
    while first < len(lines):
        end, line = first + 1, lines[first]
        if line.count('"') % 2 and not line.startswith("# ") and left_open.search(line):
            following = range(end, min(end + _MOST_LINES_IN_A_CELL, len(lines)))
            end = next((index + 1 for index in following if lines[index].count('"') % 2), end)
        yield first + 1, " ".join(lines[first:end])
        first = end


def _lines(path: Path, most_bytes: int = -1) -> list[str]:
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes)
    except OSError as error:
        raise InputError(f"cannot read {os_error_text(error)}; check the name") from None
    return [line.rstrip("\n\x1a") for line in io.StringIO(decoded(data), newline=None)]


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:  # a cell too long to be a name or a number
        return [line]


def _find_header(lines: list[str], is_header: Callable[[list[str]], bool]) -> tuple[int, str, list[str]] | None:
    # Spaces come last, or a title such as "RR and QT of patient 3" would pass for the header.
    for delimiters in (_DELIMITERS[:-1], _DELIMITERS[-1]):
        for index, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
            for delimiter in sorted(delimiters, key=line.count, reverse=True):
                if is_header(names := [plain_name(cell) for cell in _cells(line, delimiter)]):
                    return index, delimiter, names
    return None
