"""One module per file format, and the table that chooses among them."""

from importlib import import_module
from pathlib import Path

from qtvlive.sources.formats.base import SignalFile

# A file's suffix, and the module whose `open_file` reads it.
FORMATS = {
    ".hea": "wfdb",
}


def open_file(path: Path) -> SignalFile:
    """Open a file by its format."""
    module = import_module(f"{__name__}.{FORMATS.get(path.suffix.lower(), 'wfdb')}")
    opened: SignalFile = module.open_file(path)
    return opened
