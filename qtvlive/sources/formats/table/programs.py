"""Tables whose columns are described above or beside them: by LabChart, by BIOPAC and by a BIDS sidecar."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import msgspec

from qtvlive.decoding import decoded
from qtvlive.errors import InputError
from qtvlive.sources.formats.base import blame_file
from qtvlive.sources.formats.table.cells import SPACES, decimal_mark, number, split, trimmed
from qtvlive.sources.formats.table.layout import Layout
from qtvlive.sources.formats.table.preamble import DescribedColumn, Facts, rate_of_interval

_SETTING = re.compile(r'"?(Interval|ExcelDateTime|TimeFormat|ChannelTitle|Range|UnitName)="?\s?(.*)')
_EXCEL_EPOCH = datetime(1899, 12, 30)
_PER_SAMPLE = re.compile(r"\W*([\d.,e-]+ \w+)/sample", re.IGNORECASE)
_CHANNELS = re.compile(r"\W*(\d{1,4}) channels?\W*")
_MOST_SIDECAR_BYTES = 4_000_000


def with_program(facts: Facts, above: Sequence[str], layout: Layout, path: Path) -> Facts:
    """The general facts, or those of the program that wrote these lines."""
    found = _labchart(facts, above, layout, path) or _biopac(facts, above, layout, path)
    return replace(found, names_all=True, unit="") if found else facts


def _with_time(channels: Sequence[DescribedColumn], layout: Layout, path: Path) -> list[DescribedColumn]:
    """The signals come last, perhaps after a time and a date."""
    before = layout.filled_width - len(channels)
    if not 0 <= before <= 2:
        raise InputError(f"{path} names {len(channels)} channels over {layout.filled_width} columns; export it again")
    return [*[DescribedColumn("date"), DescribedColumn("time")][2 - before :], *channels]


def _settings(lines: Sequence[str], separator: str) -> dict[str, list[str]]:
    found = {}
    for match in filter(None, map(_SETTING.match, lines)):
        cells = split(match[0], "\t" if separator == SPACES else separator)
        found[match[1]] = [trimmed(cell) for cell in cells[1:]] or [match[2]]
    return found


def _labchart_channels(settings: dict[str, list[str]]) -> list[DescribedColumn]:
    """Values are in the unit of the range, unless they were converted to one that is named."""
    titles = list(settings["ChannelTitle"])
    while titles and not titles[-1]:
        titles.pop()
    ranges, named = (settings.get(key, []) + [fill] * len(titles) for key, fill in (("Range", ""), ("UnitName", "*")))
    return [
        DescribedColumn(title, span.partition(" ")[2] if unit == "*" else unit)
        for title, span, unit in zip(titles, ranges, named, strict=False)
    ]


def _labchart(facts: Facts, above: Sequence[str], layout: Layout, path: Path) -> Facts | None:
    settings = _settings(above, layout.separator)
    if "ChannelTitle" not in settings:
        return None
    start, days = None, settings.get("ExcelDateTime", [""])[0]
    with suppress(ValueError, OverflowError):
        start = _EXCEL_EPOCH + timedelta(milliseconds=round(86_400_000 * number(days, decimal_mark([days]))))
    return replace(
        facts,
        form="LabChart text",
        channels=_with_time(_labchart_channels(settings), layout, path),
        start_time=start,
        starts_at_zero=settings.get("TimeFormat", [""])[0] == "StartOfBlock",
    )


class LabChartBlocks:
    """Each block repeats the settings. Those that say what the numbers mean must stay as they were."""

    def __init__(self, above: Sequence[str], separator: str, path: Path) -> None:
        self._separator, self._path = separator, path
        self._settings = _settings(above, separator)
        self._first = self._meaning()

    def _meaning(self) -> list[object]:
        ranges = [span.partition(" ")[2] for span in self._settings.get("Range", [])]
        return [ranges, *map(self._settings.get, ("Interval", "ChannelTitle", "UnitName"))]

    def checked(self, lines: Sequence[str]) -> Sequence[str]:
        for line in filter(_SETTING.match, lines if "ChannelTitle" in self._settings else ()):
            self._settings |= _settings([line], self._separator)
            if self._meaning() != self._first:
                raise InputError(
                    f"a later block of {self._path} has another rate, unit or channel ({line.partition('=')[0]}); "
                    "export each block by itself"
                )
        return lines


def _biopac(facts: Facts, above: Sequence[str], layout: Layout, path: Path) -> Facts | None:
    """After `1 msec/sample` and `3 channels` come two lines for each, its name and unit, and then the headings."""
    for place in range(1, len(above)):
        interval, count = _PER_SAMPLE.match(above[place - 1]), _CHANNELS.fullmatch(above[place])
        if interval and count:
            lines = [line.strip(' \t,;"') for line in above[place + 1 :]]
            texts = lines[: 2 * int(count[1])]
            channels = [DescribedColumn(name, unit) for name, unit in zip(texts[::2], texts[1::2], strict=False)]
            fs, channels = rate_of_interval(interval[1]), _with_time(channels, layout, path)
            return replace(facts, form="BIOPAC text", fs=fs, channels=channels, is_unbroken=fs is not None)
    return None


def sidecars(path: Path) -> list[Path]:
    """The JSON file of the same name, after those that BIDS lets it inherit from the folders of its data set."""
    stem = re.sub(r"(\.(tsv|csv|txt))?(\.gz)?$", "", path.name, flags=re.IGNORECASE)
    own, parts, folders = path.with_name(f"{stem}.json"), stem.split("_"), list(path.absolute().parents)[:4]
    root = next((depth for depth, folder in enumerate(folders) if (folder / "dataset_description.json").is_file()), -1)
    inherited = [
        other
        for folder in (reversed(folders[: root + 1]) if parts[-1] == "physio" else ())
        for other in sorted(folder.glob("*physio.json"), key=lambda other: len(other.name))
        if set(other.stem.split("_")) <= set(parts) and other != own.absolute()
    ]
    return [*inherited, own] if own.is_file() and own != path else inherited


def with_sidecars(facts: Facts, paths: Sequence[Path], layout: Layout) -> Facts | None:
    """None if they are some other program's JSON."""
    fields: dict[str, Any] = {}
    for path in paths:
        with blame_file(path, "a BIDS sidecar"), path.open("rb") as file:
            if "SamplingFrequency" in (text := decoded(file.read(_MOST_SIDECAR_BYTES))) or "Columns" in text:
                fields |= msgspec.json.decode(text)
    if "SamplingFrequency" not in fields:
        return None
    with blame_file(paths[-1], "a BIDS sidecar"):
        fs, names = float(fields["SamplingFrequency"]), fields.get("Columns", [])
        channels = [DescribedColumn(str(name), str(fields.get(name, {}).get("Units", ""))) for name in names]
    if channels and len(channels) != layout.filled_width:
        raise InputError(
            f"{paths[-1]} names {len(channels)} columns, but its table has {layout.filled_width}; correct its Columns"
        )
    form = f"text described by {paths[-1].name}"
    return replace(facts, form=form, fs=fs if 0 < fs < math.inf else None, channels=channels, names_all=True)
