"""The beds of the running monitors: who is in them, their alarms and their values."""

import argparse
from collections.abc import Iterator, Mapping
from typing import Any

from qtvlive import ascii_json
from qtvlive.cli import DONE, FAILED
from qtvlive.outputs.signs import STARS
from qtvlive.text import clock_text, number_text, printable, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print each bed as a line of JSON")


def run(args: argparse.Namespace) -> int:
    from qtvlive.ward.control.client import all_running

    monitors = all_running()
    for monitor in monitors:
        for bed in monitor.beds:
            print(ascii_json.encode(bed) if args.json else "\n".join(map(printable, _lines(bed))))
        for remark in filter(None, (monitor.warning, monitor.trouble)):
            say(remark)
    return FAILED if any(monitor.trouble for monitor in monitors) else DONE


def _lines(bed: Mapping[str, Any]) -> Iterator[str]:
    values, name = bed["values"], bed["bed"] + ("" if bed["source"] == "live" else f"  {bed['source'].upper()}")
    if bed["state"] == "standby":
        yield f"{name}  STANDBY{': a heartbeat is seen, but its rhythm is not watched' if bed['heartbeat'] else ''}"
    else:
        remark = f" ({bed['qtc_remark']})" if bed["qtc_remark"] else ""
        rhythm = "rhythm unknown" if values["rhythm"] == "unknown" else values["rhythm"]
        numbers = f"HR {number_text(values['hr_bpm'])}  {rhythm}  QTc {number_text(values['qtc_ms'])}{remark}"
        whose = f"patient {bed['patient']}" if bed["patient"] else "no patient ID"
        yield f"{name}  {whose}  {'no values: ' + bed['stale'] if bed['stale'] else numbers}"
    if theirs := bed.get("theirs"):
        numbers = f"HR {number_text(theirs['hr_bpm'])}  QTc {number_text(theirs['qtc_ms'])}"
        yield f"      Hospital monitor: {numbers}  its alarms: {'; '.join(theirs['alarms']) or 'none'}"
    for alarm in (alarm for alarm in bed["alarms"] if not alarm["hidden"]):
        standing = ["ended" * (alarm["state"] == "latched"), "acknowledged" * alarm["acknowledged"]]
        facts = ", ".join(
            filter(None, [f"alarm {alarm['name']}", f"raised {clock_text(alarm['age_s'])} ago", *standing])
        )
        yield f"  {STARS[alarm['priority']]:<3} {alarm['title'].upper()} ({facts}): {alarm['detail']}"
    if bed["silence_left_s"]:
        yield f"      Sound off for {clock_text(bed['silence_left_s'])}"
    if bed["limits"]["off"]:
        yield f"      Alarms off: {', '.join(bed['limits']['off'])}"
