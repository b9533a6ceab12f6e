"""Measure the power of QT variability at low frequency (LF), at high frequency (HF) and in seven narrow bands."""

import argparse

from qtvlive.cli import DONE
from qtvlive.cli.options import positive_seconds
from qtvlive.cli.research import add_research_options, load_one
from qtvlive.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="INPUT", help="an ECG as for analyze, or a table of beats")
    add(
        "--span",
        type=positive_seconds,
        default=600.0,
        metavar="T",
        help="the time that each spectrum covers (default: 10:00)",
    )
    add(
        "--outliers",
        choices=["kept", "removed", "replaced"],
        help="how outlying beats are treated (default: all three ways)",
    )
    add_research_options(parser, plot=True)


def run(args: argparse.Namespace) -> int:
    from qtvlive.research.figures import json_line, table
    from qtvlive.research.spectrum import BANDS_HZ, POLICIES, SHORTEST_SPAN_S, spectra_by_span
    from qtvlive.text import clock_text

    if args.span < SHORTEST_SPAN_S:
        raise InputError(f"--span is {args.span:g} s; give at least {SHORTEST_SPAN_S} s")
    spectra = spectra_by_span(load_one(args), args.span, [args.outliers] if args.outliers else POLICIES)
    rows = []
    for (start_s, end_s), spectrum in spectra:
        counts = {"policy": spectrum.policy, "beats": spectrum.beats, "outliers": spectrum.outliers}
        fields = {**counts, **spectrum.band_powers(), "reason": spectrum.reason}
        if args.json:
            print(json_line({"start_s": start_s, "end_s": end_s, **fields}))
        rows.append((clock_text(start_s), *(fields | {"reason": spectrum.reason or ""}).values()))
    if not args.json:
        narrow = [f"{low:.2f}-{high:.2f}" for low, high in list(BANDS_HZ.values())[2:]]
        header = ("From", "Policy", "Beats", "Outliers", "LF", "HF", *narrow, "Reason")
        print(f"## QT power in ms², by band in Hz\n\n{table(header, rows)}")
    if all(spectrum.reason for _, spectrum in spectra):
        raise InputError(f"no spectrum could be made ({spectra[0][1].reason}); try another --start or --span")
    if args.plot:
        from qtvlive.research.plots import plot_spectra

        plot_spectra([spectrum for _, spectrum in spectra], args.plot)
    return DONE
