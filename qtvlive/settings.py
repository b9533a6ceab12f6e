"""The configuration file: the engine's sections, the beds and the outputs. See docs/configuration.md."""

import tomllib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta

from qtvlive.config import Config, Limits, Section
from qtvlive.decoding import decoded
from qtvlive.errors import InputError
from qtvlive.outputs.settings import Hl7Settings, LslSettings
from qtvlive.sources.base import ListenerSettings
from qtvlive.text import os_error_text

_LARGEST_FILE_BYTES = 1_000_000
_texts: list[dict[Path, str]] = [{}]  # each file as it was read; the last is in force, and the one before is for `undo`


@dataclass(frozen=True)
class BedSettings(Section):
    """One `[[beds]]` table. Its keys are named after the options of `monitor`."""

    name: str | int
    source: str
    patient: str | int | None = None
    leads: tuple[str | int, ...] = ()
    qt_lead: str | int | None = None
    fs: Annotated[float, Meta(ge=1, le=1e6)] | None = None
    unit: str | None = None
    device: str | None = None
    baud: Annotated[int, Meta(ge=50, le=100_000_000)] | None = None
    gain: Annotated[float, Meta(ge=1e-9, le=1e9)] | None = None
    dump: str | None = None
    simulated: bool = False
    limits: Limits | None = None  # the file's [limits], with this bed's own laid over them


@dataclass(frozen=True)
class OutputSettings(Section):
    """The `[outputs]` table."""

    record: str | bool | None = None  # a folder, or whether to record; by default live sources alone are
    hl7: Hl7Settings | None = None
    lsl: LslSettings | None = None


@dataclass(frozen=True)
class WardSettings(Section):
    """The `[ward]` table."""

    latch: bool = False  # high alarms wait to be acknowledged, also while no dashboard is attached
    keep_days: Annotated[float, Meta(ge=0.01, le=36500)] | None = None  # after a discharge; by default for ever
    warn_free_gb: Annotated[float, Meta(ge=0, le=10_000)] = 1.0


@dataclass(frozen=True)
class Settings(Config):
    """Everything that the configuration file can hold."""

    beds: tuple[BedSettings, ...] = ()
    outputs: OutputSettings = field(default_factory=OutputSettings)
    ward: WardSettings = field(default_factory=WardSettings)
    listener: ListenerSettings = field(default_factory=ListenerSettings)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, count in Counter(str(bed.name) for bed in self.beds).items():
            if not name.strip():
                raise InputError("a bed's name is empty; give each bed a name")
            if count > 1:
                raise InputError(f'{count} beds are called "{name}"; give each its own name')

    def config(self, bed: BedSettings | None = None) -> Config:
        """The engine's part, with a bed's own limits if it has any."""
        config = Config(**{section.name: getattr(self, section.name) for section in fields(Config)})
        return replace(config, limits=bed.limits) if bed and bed.limits else config


def load_settings(path: Path | None, base: Mapping[str, Any] | None = None) -> Settings:
    """The settings in a TOML file, laid over `base` and the defaults."""
    settings = Settings.from_dict(base or {})
    if path is None:
        return settings
    try:
        return settings.changed(_with_inherited_limits(tomllib.loads(_read(path))))
    except OSError as error:
        raise InputError(f"cannot read {os_error_text(error)}; check --config") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}; correct it, and put text in quotes") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_afresh(*, undo: bool = False) -> None:
    """The next `load_settings` reads the file as it is now; with `undo`, it goes back to the text from before."""
    if undo:
        del _texts[-1]
    else:
        _texts[:] = [_texts[-1], {}]


def _read(path: Path) -> str:
    """Once, so that every input of a run gets the same settings."""
    if path not in _texts[-1]:
        _texts[-1][path] = _text_of(path)
    return _texts[-1][path]


def _text_of(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(_LARGEST_FILE_BYTES + 1)
    if len(data) > _LARGEST_FILE_BYTES:
        raise InputError("it is over 1 MB, too large for a configuration file; check --config")
    return decoded(data)


def _with_inherited_limits(table: dict[str, Any]) -> dict[str, Any]:
    shared, beds = table.get("limits"), table.get("beds", [])
    if not isinstance(beds, list):
        raise InputError("beds is not a list; start each bed with [[beds]], in double brackets")
    for bed in beds:
        if isinstance(shared, Mapping) and isinstance(bed, dict) and isinstance(bed.get("limits"), Mapping):
            bed["limits"] = {**shared, **bed["limits"]}
    return table
