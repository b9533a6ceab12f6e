"""The command line that the training scripts share."""

import argparse
import os
from pathlib import Path

from qtvlive.errors import InputError
from qtvlive.research.records import ListedRecord
from qtvlive.sources.physionet import DATA_VARIABLE
from replay.page import VALIDATION
from replay.validation.bench import Bench


def training_records(description: str | None, *databases: str) -> list[ListedRecord]:
    """The development records of those databases. It exits if one is absent."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, help="a folder of PhysioNet databases")
    args = parser.parse_args()
    os.environ[DATA_VARIABLE] = str(args.data)  # the noise records are opened by name
    try:
        return Bench(args.data, VALIDATION.parent).complete(*(f"{name}/*" for name in databases))
    except InputError as error:
        parser.exit(2, f"{error}\n")
