"""Model QT in each window of beats: from RR (ARXAR), and from RR with measured or ECG-derived respiration (ARXXAR)."""

import argparse
import re
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from qtvlive.cli import DONE
from qtvlive.cli.options import options_of, positive_integer
from qtvlive.cli.progress import progress_bar
from qtvlive.cli.research import add_research_options, load_one
from qtvlive.errors import InputError
from qtvlive.text import say

if TYPE_CHECKING:
    from qtvlive.events import Beat
    from qtvlive.research.arx import Series


def _orders(text: str) -> range:
    match = re.fullmatch(r"(\d{1,3})(?:-(\d{1,3}))?", text)
    orders = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
    if not orders or orders[0] == 0:
        raise argparse.ArgumentTypeError(f'"{text}" is not an order above 0, or a range such as 9-19')
    return orders


def _count(text: str) -> int:
    return 0 if text == "0" else positive_integer(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="INPUT", help="an ECG as for analyze, or a table of beats")
    add("--qt", choices=["end", "peak"], default="end", help="model QT to the T end or the T peak (default: end)")
    add("--respiration", metavar="NAME|N", help="the respiration signal (default: the first with resp in its name)")
    add("--window", type=positive_integer, default=250, metavar="BEATS", help="beats in a window (default: 250)")
    add(
        "--orders",
        type=_orders,
        default="9-19",
        metavar="P-Q",
        help="the model orders to choose from, by AIC (default: 9-19)",
    )
    add(
        "--surrogates",
        type=_count,
        default=60,
        metavar="N",
        help="phase-randomised copies of respiration or EDR to test the fit against; 0 for none (default: 60)",
    )
    add_research_options(parser, plot=True)


def run(args: argparse.Namespace) -> int:
    from qtvlive.research.figures import json_line
    from qtvlive.research.model import Plan, fit_stretch, fits_table, medians_table, stretches

    plan = Plan(args.qt, args.window, args.orders, args.surrogates)
    windows = stretches(*_beats_and_respiration(args), plan)
    fits, shown = [], None
    with progress_bar("fitting", len(windows)) as advance:
        for done, window in enumerate(windows, 1):
            fitted = list(fit_stretch(window, plan))
            fits += [fit for fit, _ in fitted]
            if not shown and (models := {fit.input: model for fit, model in fitted if model}):
                shown = window, models
            if args.json:
                print(*(json_line(asdict(fit)) for fit, _ in fitted), sep="\n", flush=True)
            advance(done)
    if not args.json:
        print(f"## Windows\n\n{fits_table(fits)}\n\n## Medians (quartiles)\n\n{medians_table(fits)}")
    if shown is None:
        raise InputError(f"no window could be fitted, as {fits[0].reason}; try another span or a shorter --window")
    if args.plot:
        from qtvlive.research.plots import plot_models

        plot_models(fits, *shown, args.plot)
    return DONE


def _beats_and_respiration(args: argparse.Namespace) -> tuple[Sequence["Beat"], "Series | None"]:
    from qtvlive.events import Beat
    from qtvlive.research.beat_table import is_beat_table, read_beat_table
    from qtvlive.research.respiration import read_respiration
    from qtvlive.store.frames import column, events_of
    from qtvlive.store.layout import is_analysis

    def loaded() -> list[Beat]:
        return events_of(Beat, load_one(args).beats())

    if is_analysis(Path(args.input).expanduser()):
        if args.respiration:
            raise InputError("an analysis holds no signals; for --respiration, name the file that was analysed")
        return loaded(), None
    if not is_beat_table(args.input):
        respiration = read_respiration(args.input, options_of(args).source(), args.respiration)
        if respiration:
            say(f"respiration: {respiration.name}")
        beats = loaded()
        return beats, respiration.at(column(beats, "time_s")) if respiration else None
    if args.respiration:
        raise InputError('--respiration is for an ECG; in a table, call the column "respiration"')
    return loaded(), read_beat_table(args.input, options_of(args).source()).respiration
