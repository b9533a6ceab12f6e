"""What a user may say about an input and its analysis, in Python or on the command line."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from pathlib import Path
from typing import Any, Literal, Self

from qtvlive.clock import parse_moment
from qtvlive.config import Config
from qtvlive.errors import InputError, suggestion
from qtvlive.settings import BedSettings, Settings, load_settings
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.feed import with_qt_lead
from qtvlive.stream import SourceInfo
from qtvlive.text import clock_seconds

SPAN = ("start", "duration", "since", "until")
READING = ("lead", "fs", "unit", "device", "gain", *SPAN)
ANALYSING = (*READING, "config", "preset", "counting", "qt_method", "qt_lead", "paced")


@dataclass(frozen=True)
class Options:
    """Named as the options of the commands are. The last four are for a device, or a capture of one."""

    lead: str | int | Sequence[str | int] | None = None
    fs: float | None = None
    unit: str | None = None
    start: float | str | None = None
    duration: float | str | None = None
    since: str | None = None
    until: str | None = None
    config: str | os.PathLike[str] | Config | None = None
    preset: Literal["paper"] | None = None
    counting: Literal["smooth", "paper"] | None = None
    qt_method: Literal["shift", "tangent", "stretch"] | None = None
    qt_lead: str | int | None = None
    paced: bool = False
    device: str | None = None
    baud: int | None = None
    gain: float | None = None
    dump: str | None = None

    @classmethod
    def among(cls, known: Sequence[str], given: Mapping[str, Any]) -> Self:
        for name in given:
            if name not in known:
                raise InputError(f'there is no option "{name}"; {suggestion(name, known)}')
        return cls(**given)

    @classmethod
    def of(cls, args: object) -> Self:
        """Those that a command has."""
        return cls(**{each.name: getattr(args, each.name) for each in fields(cls) if hasattr(args, each.name)})

    def source(self, bed: BedSettings | None = None) -> SourceOptions:
        """For a configured bed, they fill in what its own table leaves out."""
        moments = [parse_moment(str(text)) for text in (self.since, self.until) if text is not None]
        if moments and (self.start or self.duration):
            raise InputError(
                "--from and --to (times of day) cannot be mixed with --start and --duration; give one pair"
            )
        names = ("fs", "unit", "device", "baud", "gain", "dump")
        own = {name: getattr(bed, name, None) or getattr(self, name) for name in names}
        if (fs := own.pop("fs")) is not None and not (isinstance(fs, Real) and 0 < float(fs) < math.inf):
            raise InputError(f"fs is {fs!r}; give a number above 0")
        if (duration_s := None if self.duration is None else seconds("duration", self.duration)) == 0:
            raise InputError("duration is 0; give a time above 0")
        leads = (bed and bed.leads) or (self.lead if isinstance(self.lead, list | tuple | range) else [self.lead])
        return SourceOptions(
            tuple(str(lead) for lead in leads if lead is not None),
            None if fs is None else float(fs),
            start_s=seconds("start", self.start or 0),
            duration_s=duration_s,
            since=self.since,
            until=self.until,
            **own,
        )

    def settings(self, base: Mapping[str, Any] | None = None) -> Settings:
        """`base`, under the configuration file, under the other options. `qt_lead` waits for `config_for`."""
        if isinstance(self.config, Config):
            settings = load_settings(None, self.config.to_dict())
        else:
            settings = load_settings(None if self.config is None else path_of("config", self.config), base)
        return (settings.with_preset(self.preset) if self.preset else settings).changed(
            {
                "window": {"counting": self.counting} if self.counting else {},
                "qt": {"method": self.qt_method} if self.qt_method else {},
                "limits": {"paced": True} if self.paced else {},
            }
        )

    def config_for(self, info: SourceInfo, bed: BedSettings | None = None, loaded: Settings | None = None) -> Config:
        """The engine's settings for an open source, which a recording's own lie under."""
        config = (loaded if loaded and not info.settings else self.settings(info.settings)).config(bed)
        return with_qt_lead(config, info, bed.qt_lead if bed and bed.qt_lead is not None else self.qt_lead)


def seconds(name: str, value: object) -> float:
    found = float(value) if isinstance(value, Real) else clock_seconds(str(value))
    if found is None or not 0 <= found < math.inf:
        raise InputError(f"{name} is {value!r}; give seconds or h:mm:ss")
    return found


def path_of(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} is a {type(value).__name__}; give a path")
    return Path(value).expanduser()
