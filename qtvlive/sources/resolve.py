"""From what the user typed to an open source."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path

from qtvlive.clock import clock_span
from qtvlive.errors import InputError
from qtvlive.sources import physionet
from qtvlive.sources.base import Source, SourceOptions
from qtvlive.store.layout import recordings_at

# Sources that are not files: a test of the text, and the "module:callable" that takes (text, options).
# The first that matches opens it, and the modules load only then.
SOURCES: list[tuple[Callable[[str], bool], str]] = [
    (lambda text: text.partition(":")[0] == "demo", "qtvlive.sources.demo.source:DemoSource"),
    (lambda text: text.startswith("serial:"), "qtvlive.sources.live.serial:open_serial"),
    (lambda text: text.startswith("lsl:"), "qtvlive.sources.live.lsl:open_lsl"),
    (lambda text: text.startswith("philips:"), "qtvlive.sources.live.hospital:open_philips"),
    (lambda text: text.startswith("hl7:"), "qtvlive.sources.live.hospital:open_hl7"),
    (
        lambda text: bool(text and recordings_at(Path(os.path.expanduser(text)))),
        "qtvlive.store.source:RecordingSource",
    ),
]
_PORT = re.compile(r"COM\d+|/dev/(tty.+|cu\..+|rfcomm\d+|serial/.+|pts/\d+)", re.IGNORECASE)


def open_source(text: str, options: SourceOptions | None = None) -> Source:
    """Open a SOURCE of the command line, or raise InputError."""
    options = options or SourceOptions()
    if options.since or options.until:
        options = _in_seconds(text, options)
    for matches, opener in SOURCES:
        if matches(text):
            module, _, name = opener.partition(":")
            source: Source = getattr(import_module(module), name)(text, options)
            return source
    if options.device:
        from qtvlive.sources.capture import CaptureSource

        return CaptureSource(Path("/dev/stdin") if text == "-" else find_file(text), options, text)
    from qtvlive.sources.formats import open_file, open_standard_input
    from qtvlive.sources.stored import FileSource

    if text == "-":
        return FileSource(open_standard_input(), options, "standard input")
    return FileSource(open_file(find_file(text)), options, text)


def _in_seconds(text: str, options: SourceOptions) -> SourceOptions:
    """The span by the clock as a start and a duration. This opens the source once more, to read its clock."""
    if is_device(text):
        raise InputError("a live source starts now; leave out --from and --to")
    if text == "-" or (os.path.exists(text) and Path(text).is_fifo()):
        raise InputError("--from and --to do not work on a pipe; save it as a file, or use --start and --duration")
    whole = replace(options, since=None, until=None)
    with open_source(text, whole) as source:
        info = source.info
        known = info.start_sample / info.fs, info.end_sample and info.end_sample / info.fs
        start_s, end_s = clock_span(options.since, options.until, source.clock(), *known)
    return replace(options, start_s=start_s, duration_s=None if end_s is None else end_s - start_s)


def is_device(text: str) -> bool:
    """Whether this SOURCE is live, without opening it."""
    return text.startswith(("serial:", "lsl:", "philips:", "hl7:"))


def may_be_a_simulator(text: str) -> bool:
    """Whether this SOURCE says so itself, once it is open."""
    return text.startswith(("lsl:", "philips:", "hl7:"))


def check_exists(text: str) -> None:
    """Raise the error of `open_source` for a file that is not there, without opening anything."""
    if text != "-" and not any(matches(text) for matches, _ in SOURCES):
        find_file(text)


def find_file(text: str) -> Path:
    """The file that a path or a PhysioNet name stands for, which for a WFDB record is its header. Never downloads."""
    places = [Path(os.path.expanduser(text))]
    if _is_port(places[0]):  # read as a file, it would wait for good without a word
        raise InputError(f"{text} is a serial port; watch it with `qtvlive monitor serial:{text}`")
    places += [folder / text for folder in physionet.search_folders()]
    for place in places:
        if found := _file_at(place):
            return found
    if name := physionet.known_record(text):
        physionet.check_is_open(name)
        raise InputError(f"{name} is not on this machine; run `qtvlive fetch {name}`")
    raise _not_found(text, places[0])


def absolute_name(text: str) -> str:
    """One spelling for all the ways to name a file. Anything else stays as it is."""
    path = Path(os.path.expanduser(text))
    found = path if os.path.isdir(path) else _file_at(path)
    return os.path.abspath(found) if found and text not in ("demo", "-") else text


def _is_port(path: Path) -> bool:
    """By its name, or by that of the device which it links to."""
    if os.path.isfile(path) or os.path.isdir(path):
        return False
    return bool(_PORT.fullmatch(str(path)) or (os.path.exists(path) and _PORT.fullmatch(os.path.realpath(path))))


def _file_at(path: Path) -> Path | None:
    candidates = [str(path), f"{path}.hea", f"{path}.HEA"]
    if path.suffix.lower() in (".dat", ".mat", ".atr"):
        candidates = [str(path.with_suffix(".hea")), str(path.with_suffix(".HEA")), *candidates]
    if path.suffix.lower() == ".ano":
        candidates = [str(path.with_suffix(".cmp")), str(path.with_suffix(".CMP")), *candidates]
    return next((Path(name) for name in candidates if os.path.exists(name) and not os.path.isdir(name)), None)


def _not_found(text: str, path: Path) -> InputError:
    if os.path.isdir(path):
        return InputError(
            f'"{text}" is a folder, but not a qtvlive recording; name files in it, as in {path / "*.hea"}'
        )
    try:
        near = get_close_matches(path.name, os.listdir(path.parent), n=1)
    except (OSError, ValueError):
        near = []
    if text.rstrip("/") in physionet.DATABASES:
        return InputError(f'"{text}" is a whole database; name a record in it, or run `qtvlive fetch {text}`')
    if near:
        return InputError(f'there is no file "{text}"; did you mean "{path.with_name(near[0])}"?')
    return InputError(f'there is no file "{text}"; give a file, a name such as vfdb/424, serial:PORT, lsl:NAME or demo')
