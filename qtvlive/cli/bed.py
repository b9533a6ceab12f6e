"""Give one command to a bed of a running monitor. It is on disk before it is reported as done."""

import argparse
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from qtvlive.cli import DONE
from qtvlive.errors import InputError, suggestion
from qtvlive.text import printable

if TYPE_CHECKING:
    from qtvlive.ward.commands import Command
    from qtvlive.ward.control.wire import Message

ACTIONS = {
    "admit": "ID: admit a patient, discharging whoever is in the bed",
    "discharge": "discharge the patient, and put the bed in standby",
    "acknowledge": "[ALARM...]: acknowledge the alarms with these numbers in `qtvlive status` (default: all)",
    "silence": "[off]: stop the bed's sound for 2 minutes, or end the silence",
    "mark": "TEXT: add a line to the event list",
    "dose": "TEXT: mark that a drug is given now, and show the change in QTc from here on",
    "relearn": "[LEAD]: learn the patient's beats again, as after moving the electrodes; the baselines stay",
    "confirm": "[ID]: say who it has been since the monitor began to ask (default: the same patient as before)",
    "set": "KEY=VALUE...: set alarm limits, as in tachy_bpm=130 paced=true on=svt,r_on_t off=",
}
_FLAGS = {"true": True, "on": True, "yes": True, "false": False, "off": False, "no": False}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "actions:\n" + "\n".join(f"  {name:<13}{words}" for name, words in ACTIONS.items())
    parser.add_argument("name", metavar="NAME", help="the bed")
    parser.add_argument("action", metavar="ACTION")
    parser.add_argument("words", nargs="*", metavar="WORD", help="the action's arguments, as listed below")


def run(args: argparse.Namespace) -> int:
    from qtvlive.ward.control import client, wire

    if args.action not in ACTIONS:
        raise InputError(f'there is no action "{args.action}"; {suggestion(args.action, ACTIONS)}')
    monitor = client.the_one(args.name)
    bed = monitor.beds[monitor.names.index(args.name)]
    if args.action == "acknowledge" and not (args.words or bed["alarms"]):
        print(printable(f"{args.name}: there is no alarm to acknowledge"))
        return DONE
    request = wire.Do(args.name, _command(args.action, args.words, bed), bed["stay"])
    try:
        answer = client.ask(monitor.path, request)
    except OSError as error:
        raise OSError(f"the monitor did not answer ({error}); see with `qtvlive status` whether it was done") from None
    for line in accepted(answer).split("\n"):
        print(printable(f"{args.name}: {line}"))
    return DONE


def accepted(answer: "Message") -> str:
    if answer["outcome"] != "accepted":
        raise (InputError if answer["outcome"] == "refused" else OSError)(answer["text"])
    return str(answer["text"])


def _command(action: str, words: Sequence[str], bed: Mapping[str, Any]) -> "Command":
    from qtvlive.ward import commands

    text = " ".join(words)
    if len(text) > commands.LONGEST_TEXT and action in ("admit", "confirm", "mark", "dose"):
        raise InputError(f"the text has {len(text)} characters; give up to {commands.LONGEST_TEXT}")
    match action, words:
        case "admit", [patient] if patient.strip():
            return commands.Admit(patient)
        case "discharge", []:
            return commands.Discharge()
        case "relearn", [] | [_] if len(text) <= commands.LONGEST_TEXT:
            return commands.Relearn(*words)
        case "confirm", [] | [_]:
            return commands.Confirm(*words)
        case "acknowledge", _:
            return commands.Acknowledge(tuple(words or (alarm["name"] for alarm in bed["alarms"])))
        case "silence", [] | ["off"]:
            return commands.Silence(not words)
        case "mark", _:
            return commands.Mark(text)
        case "dose", _:
            return commands.Dose(text)
        case "set", [_, *_] if all("=" in word for word in words):
            pairs = (word.partition("=") for word in words)
            return commands.SetLimits({key: _value(key, value, bed["limits"]) for key, _, value in pairs})
    takes, _, _ = ACTIONS[action].rpartition(": ")
    raise InputError(f"{action} takes {takes or 'nothing more'}; see qtvlive bed --help")


def _value(key: str, text: str, limits: Mapping[str, Any]) -> object:
    """As far as its form shows. What is wrong with it is for the service to say."""
    if isinstance(limits.get(key), list):
        return [name for part in text.strip("[]").split(",") if (name := part.strip(" \"'"))]
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        return _FLAGS.get(text.lower(), text)
