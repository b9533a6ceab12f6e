"""The command line. Each command is a module here with `add_arguments(parser)` and `run(args) -> int`."""

import argparse
import io
import os
import sys
from collections.abc import Collection, Sequence
from importlib import import_module
from typing import NoReturn

from qtvlive import __version__
from qtvlive.errors import InputError, suggestion
from qtvlive.text import os_error_text, say

COMMANDS = {
    "monitor": "watch one bed or several, live or in replay",
    "attach": "open the dashboard of a running monitor",
    "status": "list a running monitor's beds, with their alarms and values",
    "bed": "admit, discharge, acknowledge or set limits in a running monitor",
    "reload": "have a running monitor read its configuration again",
    "stays": "list the recorded patient stays",
    "analyze": "analyse files at full speed and write tables",
    "simulate": "act as a serial amplifier or an LSL stream, playing a recording",
    "devices": "list serial ports, LSL streams and the supported amplifiers",
    "review": "look through a recording or an analysis in the browser, and correct it",
    "report": "write one printable HTML page for a recording or an analysis",
    "export": "write beats, waves and alarms as WFDB annotations, and the ECG as EDF+",
    "evaluate": "score beats, QT, alarms and warnings against reference labels",
    "compare": "compare the groups of a cohort on any index",
    "model": "model QT from RR and from measured or ECG-derived respiration",
    "spectrum": "measure the power of QT variability in each frequency band",
    "compile": "compile the signal kernels now, as before starting the service",
    "fetch": "download records from PhysioNet",
}

DONE, FAILED, UNUSABLE, INTERRUPTED = 0, 1, 2, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def worst_status(statuses: Collection[str]) -> int:
    """The exit status after several jobs, each of them `done`, `unusable` or `failed`."""
    return FAILED if "failed" in statuses else UNUSABLE if "unusable" in statuses else DONE


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal without UTF-8 must not stop a monitor
    # Our matrices are tiny, and each of the library's threads, one for each core, would spin as numpy is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        return _run(list(sys.argv[1:] if argv is None else argv))
    except InputError as error:
        say(str(error))
        return UNUSABLE
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit complains
        return FAILED
    except OSError as error:
        say(os_error_text(error))
        return FAILED
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED


def _run(argv: list[str]) -> int:
    if argv[:1] == ["help"]:
        argv = [*argv[1:2], "--help"]
    if not argv or argv[0].startswith("-"):
        overview = _overview()
        if overview.parse_known_args(argv[:1])[1]:  # --help and --version end here
            overview.error(f"a command must come before {argv[0]}")
        overview.print_help()
        return UNUSABLE
    name = argv[0]
    if name not in COMMANDS:
        raise InputError(f'there is no command "{name}"; {suggestion(name, COMMANDS)}')
    command = import_module(f"qtvlive.cli.{name}")
    parser = _Parser(prog=f"qtvlive {name}", description=command.__doc__, allow_abbrev=False)
    command.add_arguments(parser)
    return int(command.run(_parse(parser, argv[1:])))


def _parse(parser: _Parser, argv: list[str]) -> argparse.Namespace:
    args, extra = parser.parse_known_intermixed_args(argv)
    if extra:
        wrong = extra[0].partition("=")[0]
        if not wrong.startswith("-"):
            parser.error(f'"{wrong}" is one argument too many')
        known = [flag for flag in parser._option_string_actions if flag.startswith("--")]
        raise InputError(f"{parser.prog} has no option {wrong}; {suggestion(wrong, known)}")
    return args


def _overview() -> _Parser:
    commands = "\n".join(f"  {name:<10}{job}" for name, job in COMMANDS.items())
    parser = _Parser(
        prog="qtvlive",
        usage="qtvlive COMMAND [OPTIONS]",
        description="A bedside ECG monitor for research. It is not a certified medical device.",
        epilog=f"commands:\n{commands}\n\n`qtvlive COMMAND --help` lists a command's options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"qtvlive {__version__}")
    return parser
