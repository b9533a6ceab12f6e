"""Download records from PhysioNet, verify them against its checksums, and keep them for use offline."""

import argparse
from pathlib import Path

from qtvlive.cli import DONE
from qtvlive.cli.progress import progress_bar
from qtvlive.errors import InputError
from qtvlive.sources import physionet
from qtvlive.sources.download import fetch
from qtvlive.text import printable, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="+", metavar="DB[/RECORD]", help="as in vfdb, vfdb/424 or ludb@1.0.1/1")
    parser.add_argument("--to", type=Path, metavar="DIR", help="a folder to use as QTVLIVE_DATA (default: the cache)")


def run(args: argparse.Namespace) -> int:
    for name in [_checked_name(text) for text in args.names]:
        print(printable(fetch(name, args.to or physionet.cache_folder(), progress_bar)), flush=True)
        if name.database == "ahadb" and not name.record:
            say(physionet.AHA_IS_LICENSED)
    return DONE


def _checked_name(text: str) -> physionet.Name:
    name = physionet.parse_name(text) or physionet.parse_name(text.lower())
    if name is None:
        raise InputError(f'"{text}" is not a PhysioNet name; give DB or DB/RECORD, as in vfdb/424')
    physionet.check_is_open(name)
    return name
