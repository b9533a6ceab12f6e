"""List the stays in a folder, the oldest first, in local time."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qtvlive.cli import DONE, FAILED
from qtvlive.text import local_text, printable, say, utc_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", nargs="?", type=Path, metavar="DIR", help="the folder of recordings (default: your data folder)")
    add("--bed", metavar="NAME", help="list only this bed's stays")
    add("--patient", metavar="ID", help="list only this patient's stays")
    add("--json", action="store_true", help="print each stay as a line of JSON, with times in UTC")


def run(args: argparse.Namespace) -> int:
    from qtvlive import api, ascii_json
    from qtvlive.store.layout import default_folder

    found = api.stays(args.folder, bed=args.bed, patient=args.patient)
    stays = [each for each in found if "error" not in each]
    complaints = [each["error"] for each in found if "error" in each]
    for complaint in complaints + [f"{each['folder']}: {text}" for each in stays for text in each["damage"]]:
        say(complaint)
    stamped = (
        {name: value and utc_text(value) if name.endswith("_utc") else value for name, value in x.items()}
        for x in stays
    )
    for line in map(ascii_json.encode, stamped) if args.json else _table(stays):
        print(line)
    if not stays:
        say(f"{args.folder or default_folder()} holds no {'such ' if args.bed or args.patient else ''}stay")
    return FAILED if len(stays) < len(found) else DONE


def _table(stays: list[dict[str, Any]]) -> Iterator[str]:
    rows = [("Bed", "Patient", "Admitted", "Discharged", "Recordings", "MB", "Folder")] if stays else []
    for stay in stays:
        patient = (stay["patient"] or "--") + " (test data)" * bool(stay["test_data"])
        ended = {"open": "open", "recording": "--"}.get(stay["state"]) or local_text(stay["discharged_utc"])
        sizes = str(stay["recordings"]), f"{stay['bytes'] / 1e6:.0f}"
        admitted = local_text(stay["admitted_utc"]) if stay["admitted_utc"] else "--"
        rows.append((stay["bed"] or "--", patient, admitted, ended, *sizes, stay["folder"]))
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
