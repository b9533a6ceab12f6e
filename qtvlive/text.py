"""Keeps users' text as text in terminals, tables and file names, and writes numbers and times."""

import re
import sys
import unicodedata
from datetime import UTC, datetime

ABSENT = "--"
_CLOCK = re.compile(r"(?:(?:(\d+):)?(\d+):)?(\d+(?:[.,]\d*)?|[.,]\d+)")
_RESERVED_ON_WINDOWS = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
_LONGEST_FILE_NAME_BYTES = 200


def printable(text: str) -> str:
    """One line that cannot steer a terminal: control and direction characters are spelt out."""
    if text.isprintable():
        return text
    return "".join(
        letter if letter.isprintable() or unicodedata.category(letter) == "Zs" else ascii(letter)[1:-1]
        for letter in text
    )


def say(text: str) -> None:
    """One line for the user on standard error, whatever the text holds."""
    print(f"qtvlive: {printable(text)}", file=sys.stderr, flush=True)


def table_cell(text: str) -> str:
    """A cell that a spreadsheet will not run as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def file_name(text: str) -> str:
    """A name for one file or folder, which cannot leave its parent or hide in it."""
    name = re.sub(r'[<>:"/\\|?*]', "_", printable(text))
    name = name.encode()[:_LONGEST_FILE_NAME_BYTES].decode(errors="ignore").strip(". ")
    return name if name and not _RESERVED_ON_WINDOWS.fullmatch(name) else f"_{name}"


def os_error_text(error: OSError) -> str:
    """The file and the system's own words, without the error number."""
    cause = error.strerror or str(error)
    return f"{error.filename}: {cause}" if error.filename else cause


def origin_remark(origin: str) -> str | None:
    """The mark on everything that does not come from a live patient. `origin` is that of a SourceInfo."""
    how = "simulated" if origin == "simulated" else "replayed"
    return None if origin == "live" else f"TEST DATA: {how}, not a live patient"


def number_text(value: float | None, form: str = ".0f") -> str:
    return ABSENT if value is None else format(value, form)


def utc_text(utc: float, precision: str = "milliseconds") -> str:
    """ISO 8601, ending in Z."""
    return datetime.fromtimestamp(utc, UTC).isoformat(timespec=precision).replace("+00:00", "Z")


def local_text(utc: float) -> str:
    """By this computer's time zone, which is named, as an hour comes twice when summer time ends."""
    return f"{datetime.fromtimestamp(utc, UTC).astimezone():%Y-%m-%d %H:%M %Z}"


def clock_text(seconds: float) -> str:
    """`h:mm:ss`, rounded down."""
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def length_text(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 60 else clock_text(seconds)


def clock_seconds(text: str) -> float | None:
    """The seconds in `90`, `1:30` or `0:01:30.0`, or None for anything else."""
    match = _CLOCK.fullmatch(text.strip())
    if match is None:
        return None
    hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.groups())
    if (match[2] and seconds >= 60) or (match[1] and minutes >= 60):
        return None
    return 3600 * hours + 60 * minutes + seconds
