"""PhysioNet names such as `vfdb/424`, and where their files are kept. Nothing here uses the network."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from qtvlive.errors import InputError

DATA_VARIABLE, CACHE_VARIABLE = "QTVLIVE_DATA", "QTVLIVE_DATA_CACHE"


class Location(NamedTuple):
    """Where a database's records lie on the server."""

    version: str = "1.0.0"
    inner: str = ""  # the folder that holds them


# The databases that a SOURCE may name to have them downloaded.
# `fetch` takes any other too. A mistyped path must not go out to the network, hence the list.
DATABASES = {
    **dict.fromkeys(("aami-ec13", "afdb", "ahadb", "chfdb", "cudb", "drivedb", "edb", "fantasia"), Location()),
    **dict.fromkeys(("incartdb", "ltafdb", "ltstdb", "mitdb", "nsrdb", "nstdb", "ptbdb", "qtdb"), Location()),
    **dict.fromkeys(("sddb", "stdb", "svdb", "twadb", "vfdb"), Location()),
    "challenge-2014": Location(inner="set-p2/"),
    "challenge-2015": Location(inner="training/"),
    "ludb": Location("1.0.1", "data/"),
    "mvtdb": Location("1.0", "data/"),
}
AHA_SAMPLES = ("0001", "0201")
AHA_IS_LICENSED = (
    "the full AHA database is licensed separately, by ECRI, and PhysioNet has only the sample ahadb/0001 and "
    "ahadb/0201; if you own it, give the path of a .ecg, .txt, .cmp or .hea file"
)
PLAIN_PATH = re.compile(r"\w[\w.+-]*(/\w[\w.+-]*)*", re.ASCII)  # it cannot leave the folder that it is joined to
_NAME = re.compile(rf"([a-z][a-z0-9-]*)(?:@(\d+(?:\.\d+)*))?(?:/({PLAIN_PATH.pattern})?)?", re.ASCII)


@dataclass(frozen=True)
class Name:
    """A database, or one record of it."""

    database: str
    version: str | None
    record: str | None

    @property
    def folder(self) -> str:
        return f"{self.database}@{self.version}" if self.version else self.database

    @property
    def location(self) -> Location:
        """A record that is named with a folder is looked for from the database's root."""
        usual = DATABASES.get(self.database, Location())
        return Location(self.version or usual.version, "" if "/" in (self.record or "") else usual.inner)

    def __str__(self) -> str:
        return f"{self.folder}/{self.record}" if self.record else self.folder


def parse_name(text: str) -> Name | None:
    """`DB`, `DB/RECORD` or `DB@VERSION/RECORD`, or None for any other text."""
    match = _NAME.fullmatch(text)
    if match is None:
        return None
    return Name(match[1], match[2], re.sub(r"\.(hea|dat|mat|atr)$", "", match[3]) if match[3] else None)


def known_record(text: str) -> Name | None:
    """The name, if it is that of a record in one of DATABASES."""
    name = parse_name(text)
    return name if name and name.record and name.database in (*DATABASES, "aha") else None


def check_is_open(name: Name) -> None:
    if name.database == "aha" or (name.database == "ahadb" and name.record not in (None, *AHA_SAMPLES)):
        raise InputError(AHA_IS_LICENSED)


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get(CACHE_VARIABLE) or user_cache_path("qtvlive") / "physionet")


def search_folders() -> list[Path]:
    """Where names are looked up, in order."""
    own = os.environ.get(DATA_VARIABLE)
    return [Path(own).expanduser(), cache_folder()] if own else [cache_folder()]
