"""List the stays in a folder, the oldest first, in local time."""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qtvlive.cli import DONE, FAILED, say
from qtvlive.errors import InputError
from qtvlive.store.layout import default_folder
from qtvlive.text import local_text, printable, utc_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", nargs="?", type=Path, metavar="DIR", help="the folder of recordings (default: your data folder)")
    add("--bed", metavar="NAME", help="list only this bed's stays")
    add("--patient", metavar="ID", help="list only this patient's stays")
    add("--json", action="store_true", help="print each stay as a line of JSON, with times in UTC")


def run(args: argparse.Namespace) -> int:
    from qtvlive.store.layout import stays_at

    parent, stays, status = (args.folder or default_folder()).expanduser(), [], DONE
    if args.folder and not parent.is_dir():
        raise InputError(f"there is no folder {parent}; give the one that `monitor` records into")
    if parent.is_dir():
        next(parent.iterdir(), None)  # a folder that cannot be read is not an empty one
    for folder in stays_at(parent):
        try:
            stays.append(_describe(folder))
        except InputError as error:
            say(str(error))
            status = FAILED
    stays = [each for each in stays if args.bed in (None, each["bed"]) and args.patient in (None, each["patient"])]
    stays.sort(key=lambda stay: (stay["admitted_utc"], stay["folder"]))
    for line in map(_json, stays) if args.json else _table(stays):
        print(line)
    if not stays:
        say(f"{parent} holds no {'such ' if args.bed or args.patient else ''}stay")
    return status


def _describe(folder: Path) -> dict[str, Any]:
    from qtvlive.store.layout import is_stay
    from qtvlive.store.reader import Recording
    from qtvlive.store.stay import StoredStay

    stored = StoredStay(folder) if is_stay(folder) else Recording(folder)
    fields: dict[str, Any] = {"bed": stored.bed, "patient": stored.patient}
    if isinstance(stored, StoredStay):
        fields |= {"state": "open" if stored.is_open else "discharged", "admitted_utc": stored.admitted_utc}
        fields |= {"discharged_utc": None if stored.is_open else stored.last_utc, "test_data": stored.test_data}
        recordings = stored.recordings()
    else:
        fields |= {"state": "recording", "admitted_utc": stored.started_utc, "discharged_utc": None}
        fields |= {"test_data": stored.info.origin != "live"}
        recordings = [folder]
    size = sum(path.stat().st_size for each in recordings or [folder] for path in each.rglob("[!.]*") if path.is_file())
    return fields | {"recordings": len(recordings), "bytes": size, "folder": str(folder)}


def _json(stay: dict[str, Any]) -> str:
    return json.dumps(
        {name: value and utc_text(value) if name.endswith("_utc") else value for name, value in stay.items()}
    )


def _table(stays: list[dict[str, Any]]) -> Iterator[str]:
    rows = [("Bed", "Patient", "Admitted", "Discharged", "Recordings", "MB", "Folder")] if stays else []
    for stay in stays:
        patient = (stay["patient"] or "--") + " (test data)" * bool(stay["test_data"])
        ended = {"open": "open", "recording": "--"}.get(stay["state"]) or local_text(stay["discharged_utc"])
        sizes = str(stay["recordings"]), f"{stay['bytes'] / 1e6:.0f}"
        rows.append((stay["bed"], patient, local_text(stay["admitted_utc"]), ended, *sizes, stay["folder"]))
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
