"""Regenerate the tables and pictures of docs/validation*.md from a folder of PhysioNet databases.

Each record is analysed with the weights in replay/folds/ that were trained without its patient.
"""

import argparse
import os
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from qtvlive.cli import DONE, UNUSABLE
from qtvlive.cli.options import positive_integer
from qtvlive.errors import InputError
from qtvlive.monitor import compile_kernels
from qtvlive.sources.physionet import DATA_VARIABLE
from qtvlive.text import say
from replay.page import VALIDATION, fill, page_with
from replay.validation import (
    alarms,
    arrests,
    delineator,
    foresight,
    hospital_qt,
    measuring,
    models,
    patterns,
    quadrants,
    st,
    stay,
    summary,
    tape,
    warnings,
)
from replay.validation.bench import Bench

SECTIONS: dict[str, Callable[[Bench], str]] = {
    "summary": summary.summary,
    "beats": measuring.beats,
    "noise": measuring.noise,
    "supraventricular": patterns.supraventricular,
    "qt": measuring.qt,
    "delineator": delineator.delineator,
    "long-qt": delineator.long_qt,
    "hospital-qt": hospital_qt.hospital_qt,
    "st": st.st,
    "tracking": measuring.tracking,
    "alternans": patterns.alternans,
    "lethal": alarms.lethal,
    "icu": alarms.icu,
    "artefact": arrests.artefact,
    "arrest": arrests.scenes,
    "vf-strips": arrests.strips,
    "quiet": alarms.quiet,
    "ec13": alarms.ec13,
    "af": patterns.af,
    "af-series": patterns.af_series,
    "af-onsets": patterns.af_onsets,
    "bigeminy": patterns.bigeminy,
    "alarm-rates": patterns.alarm_rates,
    "long-stay": stay.long_stay,
    "quadrants": quadrants.published_table,
    "pattern": quadrants.live_pattern,
    "sampling-rate": quadrants.sampling_rate,
    "added-noise": quadrants.added_noise,
    "window-length": quadrants.window_length,
    "dead-band": quadrants.dead_band,
    "early-late": quadrants.early_and_late,
    "icu-pattern": quadrants.icu_pattern,
    "same-equipment": tape.same_equipment,
    "presets": warnings.presets,
    "foresight": warnings.foresight,
    "drift": warnings.drift,
    "surge": warnings.surge,
    "precursors": foresight.precursors,
    "models": models.fits,
}


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m replay.validate", description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"only these: {', '.join(SECTIONS)}")
    add("--data", default=os.environ.get(DATA_VARIABLE), metavar="DIR", help=f"the folder (default: ${DATA_VARIABLE})")
    add("--page", type=Path, metavar="FILE", help="a copy of a page to fill instead; sections that it lacks are added")
    add("--jobs", type=positive_integer, metavar="N", help="records at a time (default: one per core)")
    args = parser.parse_args(argv)
    if unknown := [name for name in args.sections if name not in SECTIONS]:
        parser.error(f'there is no section "{unknown[0]}"; choose from {", ".join(SECTIONS)}')
    if not args.data or not os.path.isdir(args.data):
        parser.error("give --data a folder that holds mitdb, vfdb and the others, as `qtvlive fetch --to` makes it")
    if args.page and not args.page.is_file():
        parser.error(f"there is no page {args.page}; copy docs/validation.md there first")
    os.environ[DATA_VARIABLE] = args.data  # the noise records are opened by name
    compile_kernels(say)
    bench = Bench(Path(args.data), (args.page or VALIDATION).parent, args.jobs)
    stale = [name for name in args.sections or SECTIONS if not _regenerate(name, bench, args.page)]
    if stale:
        say(f"these sections keep their old figures: {', '.join(stale)}")
    return UNUSABLE if stale else DONE


def _regenerate(name: str, bench: Bench, page: Path | None) -> bool:
    started = time.monotonic()
    try:
        fill(name, SECTIONS[name](bench), page or page_with(name), add=bool(page))
    except InputError as error:
        say(f"{name}: {error}")
        return False
    print(f"{name}: {time.monotonic() - started:.0f} s", flush=True)
    return True


if __name__ == "__main__":
    sys.exit(main())
