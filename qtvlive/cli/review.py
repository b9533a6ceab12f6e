"""Look through a recording, a stay or an analysis in the browser, and correct it. An ECG file is analysed first."""

import argparse
import gc
import getpass
import os
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

from qtvlive.cli import DONE, analyze
from qtvlive.cli.options import add_engine_options, add_source_options, options_of, positive_integer
from qtvlive.errors import InputError
from qtvlive.text import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="DIR", help="a recording, a folder of results from analyze, or a file to analyse first")
    add("--no-browser", action="store_true", help="only print the address")
    add("--port", type=positive_integer, default=0, metavar="N", help="the port on 127.0.0.1 (default: any free one)")
    add("--reviewer", metavar="NAME", help="who makes the corrections (default: your login name)")
    add("--out", type=Path, metavar="DIR", help="where a file's analysis goes (default: your data folder)")
    add_source_options(parser)
    add_engine_options(parser)


def run(args: argparse.Namespace) -> int:
    folder, who = Path(args.input).expanduser(), args.reviewer or _login_name()
    if os.path.isdir(folder):
        _refuse_analysis_options(args)
    else:
        folder, status = _analyze(args)
        if status != DONE:
            return status

    def ready(address: str) -> None:
        print(address, flush=True)
        say(f"corrections are saved as they are made, under the name {who}; end with Ctrl-C")
        if not args.no_browser:
            threading.Thread(target=_open_browser, args=(address,), daemon=True).start()

    with _uncollected():
        from qtvlive.review.answers import Answers
        from qtvlive.review.server import serve
        from qtvlive.store.opening import open_case

        case = open_case(folder, whole=True)
        with ThreadPoolExecutor(1) as pool:  # hashing a week's input takes as long as reading its tables
            pool.submit(case.why_no_ecg)
            _ = case.problems
        named = (each.span[0] for each in case.segments if each.folder and each.folder.resolve() == folder.resolve())
        answers = Answers(case, who, max(case.start_s, next(named, case.start_s)))
        del case  # or it would outlive the corrections and the growth that replace it
    for problem in answers.problems():
        say(problem)
    serve(answers, args.port, ready, say)
    return DONE


@contextmanager
def _uncollected() -> Iterator[None]:
    """What opening makes is kept to the end, so searching it for garbage would only slow the opening and every jump."""
    gc.disable()
    try:
        yield
        gc.freeze()
    finally:
        gc.enable()


def _login_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        raise InputError("your login has no name to put on the corrections; add --reviewer NAME") from None


def _refuse_analysis_options(args: argparse.Namespace) -> None:
    parser = argparse.ArgumentParser()
    add_arguments(parser)
    for name, default in vars(parser.parse_args([""])).items():
        if name not in ("input", "no_browser", "port", "reviewer") and getattr(args, name) != default:
            raise InputError(f"--{name.replace('_', '-')} is for a file to analyse; leave it out for a folder")


def _analyze(args: argparse.Namespace) -> tuple[Path, int]:
    """Not into a cache, as the corrections will be kept there. An earlier analysis is shown, and never replaced."""
    from qtvlive.research.jobs import is_as_asked, result_folders
    from qtvlive.store.layout import default_folder, is_analysis

    if (out := args.out) is None:
        out = default_folder().with_name("analyses")
        out.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not is_analysis(folder := result_folders([args.input], out)[args.input]):
        with redirect_stdout(sys.stderr):  # which leaves standard output to the address
            status = analyze.analyze(args, [args.input], out)
        return result_folders([args.input], out)[args.input], status
    if not is_as_asked(folder, options_of(args)):
        raise InputError(
            f"{folder} holds an analysis with other options, or of the file before it changed; give another --out, "
            f"or replace it with `qtvlive analyze FILE --out {out}`"
        )
    say(f"showing the earlier analysis in {folder}, with the settings that it was made with")
    return folder, DONE


def _open_browser(address: str) -> None:
    """Without a display, a text browser would take over the terminal."""
    import webbrowser

    has_display = sys.platform in ("darwin", "win32") or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if not (has_display and webbrowser.open(address)):
        port = address.split(":")[2].partition("/")[0]
        say(f"open that address in a browser; from another machine, first run: ssh -L {port}:127.0.0.1:{port} HOST")
