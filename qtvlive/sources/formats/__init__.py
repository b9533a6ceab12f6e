"""One module per file format, and the tables that choose among them. What no table claims is read as text."""

import io
import re
import shutil
import sys
import tempfile
import zlib
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import cast

from qtvlive.errors import InputError
from qtvlive.sources.formats import aha
from qtvlive.sources.formats.base import SignalFile, blame_file
from qtvlive.sources.formats.foreign import refuse_foreign

# How a file begins, or else its suffix, and the module whose `open_file` reads it.
SIGNATURES = {
    rb"XDF:": "xdf",
    rb"\xffBIOSEMI": "edf",
    rb"0 {7}[^\r\n]{0,160}\Z|0 {7}[^\r\n]{160}": "edf",  # a text that starts with a zero has a line end by then
    rb"ISHNE1\.0": "ishne",
    rb".{128}DICM": "dicom",
    rb"MATLAB 5\.0 MAT": "matlab",
    rb"(\xef\xbb\xbf)?\s*<(\?xml|!--|(\w+:)?AnnotatedECG)|\xff\xfe<\0\?\0|\xfe\xff\0<\0\?": "aecg",
}
SUFFIXES = {
    **{".hea": "wfdb", ".edf": "edf", ".bdf": "edf", ".xdf": "xdf", ".xdfz": "xdf", ".ecg": "aha", ".cmp": "aha"},
    **{".dcm": "dicom", ".acq": "acq", ".mat": "matlab", ".vital": "vital"},
}
_SIGNATURE_BYTES = 512
VSCAPTURE_NAME = re.compile(
    r"(NOM|DRI_WF)_(\w+?)_?WaveExport.*\.csv(\.gz)?$"
)  # nothing in such a file says what it holds


def open_file(path: Path) -> SignalFile:
    """Open a file or a named pipe by its format."""
    with blame_file(path, "an ECG file"):
        stream = path.open("rb")
    if not path.is_file():
        return _open_pipe(stream, path)
    with stream, blame_file(path, "an ECG file"):
        start = stream.read(_SIGNATURE_BYTES)
    refuse_foreign(start, path)
    form = _signed_format(start) or SUFFIXES.get(path.suffix.lower(), "table")
    if form == "table" and VSCAPTURE_NAME.search(path.name):
        form = "vscapture"
    return _open_as("table" if form == "aha" and not aha.is_binary(path) else form, path)


def open_standard_input() -> SignalFile:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("- stands for standard input, but nothing is piped in; pipe a file in, or give its name")
    stream = open(sys.stdin.fileno(), "rb", closefd=False)  # noqa: SIM115 - the file that is returned closes it
    return _open_pipe(stream, Path("standard input"))


def _signed_format(start: bytes) -> str | None:
    with suppress(zlib.error):
        if zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(start, 4) == b"VITA":
            return "vital"
    return next((name for signature, name in SIGNATURES.items() if re.match(signature, start, re.DOTALL)), None)


def _open_as(name: str, path: Path) -> SignalFile:
    return cast(SignalFile, import_module(f"{__name__}.{name}").open_file(path))


def _open_pipe(stream: io.BufferedReader, name: Path) -> SignalFile:
    """Text is read as it arrives. The other formats need to seek, so they go through a temporary file."""
    from qtvlive.sources.formats.table import TableFile

    form = _signed_format(stream.peek(_SIGNATURE_BYTES)[:_SIGNATURE_BYTES])
    if form is None:
        return TableFile(name, stream)
    folder = tempfile.TemporaryDirectory(prefix="qtvlive-")
    try:
        copy = Path(folder.name, name.name)
        with stream, copy.open("wb") as file:
            shutil.copyfileobj(stream, file)
        opened = _open_as(form, copy)
    except BaseException:
        folder.cleanup()
        raise
    opened.held.callback(folder.cleanup)
    opened.files = []
    return opened
