"""What the lines above a table say about it: in general, and as OpenSignals, OpenBCI and AHA files have it.

Only the rate, units, start and channel names are taken. Names and dates of birth stand here too, and go no further.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import msgspec

from qtvlive.sources.formats import aha
from qtvlive.sources.formats.table.cells import moment, number
from qtvlive.sources.formats.table.names import interval_text
from qtvlive.sources.leads import is_named_as_ecg, mv_per

_JOINT = r"""[\s"',;:=]+"""
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_RATE = re.compile(
    rf"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs|\bsrate|\bsfreq|abtast\w+|^\W*(?:rate|frequency)(?=.*hz))"
    rf"(?:[ _]?[(\[]?hz[)\]]?)?{_JOINT}{_NUMBER} ?(khz)?|^[^,;]*[,;\t]\"?{_NUMBER} hertz\W*$",
    re.IGNORECASE,
)
_INTERVAL = re.compile(rf"(?:^\W*|sampl\w+[ _])(?:interval|period){_JOINT}([\d.,e-]+ ?\w+)", re.IGNORECASE)
_UNIT = re.compile(rf"(?:\bunits?|einheit|unit[éeà]|unidad\w*){_JOINT}(\w+)", re.IGNORECASE)
_LEAD = re.compile(rf"lead{_JOINT}(lead \w+)\b.*", re.IGNORECASE)
_START = re.compile(
    rf"\W*(?:record(?:ed|ing)(?:[ _]?(?:on|at|date|start\w*|time))+|start(?:ed)?(?:[ _]?(?:at|date|time))*){_JOINT}"
    r"(\d[\d /.T-]+:[\d:.]+ ?(?:Z|UTC|[AP]M|[+-]\d\d:?\d\d)?)",
    re.IGNORECASE,
)
# The span of an OpenSignals ECG sensor in mV: its supply over its gain, by the maker's data sheets.
_PLUX_SPAN_MV, _BITALINO_SPAN_MV = 3000 / 1019, 3300 / 1100
_OPENBCI_AUXILIARIES = ("Accel X", "Accel Y", "Accel Z")
_SLOWEST_PLAUSIBLE_HZ = 10


@dataclass(frozen=True)
class DescribedColumn:
    """A column as a device describes it. Its values become `unit` as `scale * (value - zero)`."""

    name: str
    unit: str = ""
    is_ecg: bool = False
    scale: float = 1.0
    zero: float = 0.0
    rails: tuple[float, float] | None = None


@dataclass
class Facts:
    form: str = "text"
    fs: float | None = None
    unit: str = ""
    lead: str = ""  # the name of a lone signal
    has_counts: bool = False  # so `27,764` is no decimal
    channels: list[DescribedColumn] = field(
        default_factory=list
    )  # for the columns from the first on, if they have no names
    names_all: bool = False  # `channels` also overrules a row of names
    is_unbroken: bool = False  # every row follows the last, and its time is too rounded to go by
    start_time: datetime | None = None
    starts_at_zero: bool = False  # `start_time` is that of the time column's 0, and not of the first row


def read_facts(above: Sequence[str], first_rows: Sequence[str]) -> Facts:
    if not any(map(str.strip, above)) and sum(map(bool, map(aha.TEXT_ROW.fullmatch, first_rows))) > len(first_rows) / 2:
        leads = [DescribedColumn(name, "mV", True, 1 / aha.UNITS_PER_MV, rails=aha.RAILS_MV) for name in aha.LEAD_NAMES]
        return Facts("an AHA record", aha.FS, channels=leads)
    facts = _opensignals(above) or Facts()
    for line in above:
        facts.fs = facts.fs or _rate(line)
        if (match := _UNIT.search(line)) and mv_per(match[1]):
            facts.unit = match[1]
        if match := _LEAD.fullmatch(line.lstrip('"')):
            facts.lead = match[1]
        if match := _START.match(line):
            facts.start_time = facts.start_time or moment(match[1])
    if any("openbci" in line.casefold() for line in above[:1]):
        _add_openbci(facts, above)
    return facts


def states_lead_or_unit(line: str) -> bool:
    """Whether the line is like `Unit,µV`, which above two columns looks like their heading."""
    unit = _UNIT.match(line.lstrip('"'))
    return bool(_LEAD.fullmatch(line.lstrip('"')) or (unit and mv_per(unit[1])))


def _rate(line: str) -> float | None:
    if match := _RATE.search(line):
        text = match[1] or match[3]
        fs = number(text, ",") if "," in text else float(text)
        is_grouped = fs < _SLOWEST_PLAUSIBLE_HZ and re.fullmatch(r"\d[.,]\d{3}", text)  # 1,000 Hz
        return fs * (1000 if match[2] or is_grouped else 1) or None
    match = _INTERVAL.search(line)
    return rate_of_interval(match[1]) if match else None


def rate_of_interval(cell: str) -> float | None:
    """The rate for `0.00277778 sec`. None if it is too rough to tell, as `0.003 sec` is."""
    text, unit_s = interval_text(cell) or ("0", 0.0)
    if not 0 < float(text) * unit_s < math.inf or not math.isfinite(fs := 1 / (float(text) * unit_s)):
        return None
    digits = len(text.partition("e")[0].replace(".", "").lstrip("0"))
    if math.isclose(fs, round(fs), rel_tol=1e-9 if digits < 3 else 5 * 10.0**-digits):
        return float(round(fs))
    return fs if digits >= 3 else None


def _opensignals(above: Sequence[str]) -> Facts | None:
    for line in above[:3]:
        if "sampling rate" in line and "{" in line:
            try:
                text = line[line.index("{") : line.rindex("}") + 1]
                table = msgspec.json.decode(text.replace('""', '"') if line.startswith('"') else text)
                devices = sorted(table.values(), key=lambda device: device.get("position", 0))
                channels = [channel for device in devices for channel in _plux_channels(device)]
                fs, has_counts = float(devices[0]["sampling rate"]), not devices[0].get("convertedValues")
                start = moment(f"{devices[0].get('date')} {devices[0].get('time')}")
                return Facts("OpenSignals text", fs or None, has_counts=has_counts, channels=channels, start_time=start)
            except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
                return None  # then it is a table like any other
    return None


def _plux_channels(device: dict[str, Any]) -> list[DescribedColumn]:
    """The sensors' columns come last. `resolution` covers either these or all columns."""
    names, sensors = [str(name) for name in device["column"]], device.get("sensor", [])
    channels = [DescribedColumn(name) for name in names]
    span_mv = _BITALINO_SPAN_MV if "bitalino" in str(device.get("device")).casefold() else _PLUX_SPAN_MV
    for back, sensor in enumerate(reversed(sensors), 1):
        name, levels = names[-back], 2.0 ** int(device["resolution"][-back])
        if not is_named_as_ecg(str(sensor)):
            channels[-back] = DescribedColumn(name if sensor in ("RAW", "CUSTOM") else f"{name} {sensor}")
        elif device.get("convertedValues"):
            channels[-back] = DescribedColumn(name, "mV", True)
        else:
            rails = (-span_mv / 2, span_mv / 2 - span_mv / levels)
            channels[-back] = DescribedColumn(name, "mV", True, span_mv / levels, levels / 2, rails)
    return channels


def _add_openbci(facts: Facts, above: Sequence[str]) -> None:
    """Older versions write no names: an index, the channels, and three axes of acceleration."""
    stated = re.search(r"number of channels\D{1,5}(\d\d?)", "\n".join(above), re.IGNORECASE)
    inputs = [DescribedColumn(f"Channel {index + 1}", "uV") for index in range(int(stated[1]) if stated else 8)]
    facts.form, facts.unit = "OpenBCI text", "uV"
    facts.channels = [DescribedColumn("Sample Index"), *inputs, *map(DescribedColumn, _OPENBCI_AUXILIARIES)]
