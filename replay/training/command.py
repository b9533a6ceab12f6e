"""The command line that the training scripts share."""

import argparse
import hashlib
import os
import platform
import subprocess
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from qtvlive.errors import InputError
from qtvlive.research.records import ListedRecord
from qtvlive.sources.physionet import DATA_VARIABLE
from replay.page import VALIDATION
from replay.validation.bench import Bench


def training_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, help="a folder of PhysioNet databases")
    return parser


def training_records(parser: argparse.ArgumentParser, *databases: str) -> list[ListedRecord]:
    """The development records of those databases. It exits if one is absent."""
    args = parser.parse_args()
    os.environ[DATA_VARIABLE] = str(args.data)  # the noise records are opened by name
    try:
        return Bench(args.data, VALIDATION.parent).complete(*(f"{name}/*" for name in databases))
    except InputError as error:
        parser.exit(2, f"{error}\n")


def made_with(records: Sequence[ListedRecord]) -> dict[str, str]:
    """For the manifests. Ask before training, which changes the tree."""
    digest = hashlib.sha256()
    for path in (
        path for each in records for path in sorted(Path(each.source).parent.glob(f"{Path(each.source).stem}.*"))
    ):
        digest.update(path.read_bytes())
    code = ["--", "qtvlive/*.py", "replay/*.py", "replay/cohorts"]
    commit, changes = (
        subprocess.run(["git", *words], cwd=VALIDATION.parents[1], capture_output=True, text=True, check=True).stdout
        for words in (["rev-parse", "--short", "HEAD"], ["status", "--porcelain", *code])
    )
    return {
        "commit": commit.strip() + " with changes" * bool(changes),
        "records": f"{len(records)}, with the SHA-256 {digest.hexdigest()[:16]}",
        "python": platform.python_version(),
    } | {name: version(name) for name in ("numpy", "scipy", "numba", "torch")}
