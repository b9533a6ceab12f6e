"""Whether `monitor` gets a dashboard, of which kind, and what stays on the terminal after it."""

import argparse
import locale
import os
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from qtvlive.outputs.signs import STARS
from qtvlive.text import clock_text, printable

if TYPE_CHECKING:
    from qtvlive.ward.control.server import Server
    from qtvlive.ward.ward import Ward

_FIRST_REMARKS, _LAST_REMARKS = 4, 3  # what was chosen and where it is recorded; what was left undone at the end
_NO_BRAILLE = ("linux", "vt")  # the console and serial terminals, by the start of TERM


def has_terminal() -> bool:
    if os.environ.get("TERM") == "dumb" or not (os.isatty(0) and os.isatty(1)):
        return False
    try:
        return os.tcgetpgrp(1) == os.getpgrp()  # a background job that touched the terminal would be stopped
    except (OSError, AttributeError):
        return True


def dashboard(args: argparse.Namespace, ward: "Ward", server: "Server") -> Callable[["Ward"], None]:
    """A record stays on the screen at its end, to be looked through. The demo and a timed run close by themselves."""
    from qtvlive.dashboard.app import Host, show_dashboard

    closes_at_end = args.duration is not None or all(bed.view.info.kind == "simulated" for bed in ward.beds)
    host = Host(ward.stop, lambda: ward.stopping, closes_at_end)
    return lambda _: show_dashboard(server.pair, ascii_only=args.ascii or needs_ascii(), host=host)


def needs_ascii() -> bool:
    encodings = [sys.stdout.encoding, *([] if sys.platform == "win32" else [locale.getencoding()])]
    is_console = os.environ.get("TERM", "").startswith(_NO_BRAILLE) and not os.environ["TERM"].startswith("vte")
    return is_console or any(encoding.lower().replace("-", "") != "utf8" for encoding in encodings)


def recap(ward: "Ward") -> Iterator[str]:
    """A line for each kind of alarm that a bed has had, as the dashboard takes its event list with it."""
    for view in (bed.view for bed in ward.beds):
        alarms: dict[tuple[str, str], list[str]] = {}
        for entry in reversed(view.history.entries()):
            if entry.priority:
                alarms.setdefault((STARS[entry.priority], entry.title), []).append(view.when(entry))
        tag = "" if view.info.origin == "live" else f" ({view.info.origin})"
        watched = clock_text(view.time_s - view.history.first_sample / view.info.fs)
        summary = f"{watched} of {view.info.name}{tag}{'' if alarms else ', no alarm'}"
        if view.standby:  # its history is empty, which says nothing of the patient who has left
            summary = "in standby; `qtvlive stays` lists the patients who were recorded"
        yield printable(f"{view.bed}: {summary}")
        remarks = [entry.title for entry in reversed(view.history.entries()) if entry.what == "info"]
        for remark in dict.fromkeys([*remarks[:_FIRST_REMARKS], *remarks[-_LAST_REMARKS:]]):
            yield printable(f"  {remark}")
        for (marks, title), times in alarms.items():
            later = f", and {len(times) - 1} more up to {times[-1]}" if times[1:] else ""
            yield f"  {marks:<3} {title} at {times[0]}{later}"
