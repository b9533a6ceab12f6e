"""The dashboard of a running monitor. Several can be open at once, and leaving one stops nothing."""

import argparse
import socket

from qtvlive.cli import DONE
from qtvlive.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bed", nargs="?", metavar="BED", help="open this bed, in whichever running monitor has it")
    parser.add_argument("--ascii", action="store_true", help="draw in ASCII, for fonts without braille dots")


def run(args: argparse.Namespace) -> int:
    from qtvlive.cli.screen import has_terminal, needs_ascii
    from qtvlive.ward.control import address, client

    monitor = client.the_one(args.bed)
    if not has_terminal():
        raise InputError("the dashboard needs a terminal; without one, use `qtvlive status`")

    def connect() -> socket.socket:
        """A monitor that has been started again has the same beds on the same sources, but may have a new socket."""
        try:
            return address.connect(monitor.path)
        except (ConnectionError, FileNotFoundError):
            ours = {(bed["bed"], bed["input"]) for bed in monitor.beds}
            for other in client.running():
                if ours & {(bed["bed"], bed["input"]) for bed in other.beds}:
                    return address.connect(other.path)
            raise

    from qtvlive.dashboard.app import show_dashboard
    from qtvlive.ward.faults import describe_fault

    try:
        show_dashboard(connect, ascii_only=args.ascii or needs_ascii(), bed=args.bed)
    except (InputError, OSError):
        raise
    except Exception as error:
        raise OSError(f"the dashboard failed: {describe_fault(error)}; monitoring goes on") from None
    return DONE
