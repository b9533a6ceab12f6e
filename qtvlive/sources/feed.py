"""The one place where a source's items reach a monitor."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from qtvlive.config import Config
from qtvlive.errors import InputError
from qtvlive.events import Event
from qtvlive.sources.leads import find_lead
from qtvlive.stream import Action, Block, Gap, Item, SourceInfo, Wave

if TYPE_CHECKING:
    from qtvlive.engine.models.contract import Models
    from qtvlive.monitor import Monitor


def with_qt_lead(config: Config, info: SourceInfo, qt_lead: str | int | None) -> Config:
    """The settings with the user's `--qt-lead`, whose name means something only once the source is open."""
    if qt_lead is None:
        return config
    index = find_lead(str(qt_lead), info.lead_names, f"the part of {info.name} in use")
    return replace(config, qt=replace(config.qt, lead=index + 1))


def new_monitor(info: SourceInfo, config: Config, models: "Models | None" = None) -> "Monitor":
    """A monitor that suits the source."""
    from qtvlive.monitor import Monitor

    names, start, rails = info.lead_names, info.start_sample, info.rails_mv
    monitor = Monitor(info.fs, len(names), config, rails_mv=rails, start_sample=start, lead_names=names, models=models)
    if info.no_variability:
        monitor.withhold(what="variability", reason=info.no_variability)
    if not info.calibrated:
        monitor.withhold(what="st", reason="the signal's unit is unknown")
    return monitor


def feed(
    monitor: "Monitor", item: Item, waves: Sequence[Wave] = (), refused: Callable[[str], object] | None = None
) -> list[Event]:
    """The events that this item causes. A Notice causes none: it is for people. `waves` are the source's.

    An action may not suit the moment, as when a replay starts after the beats that a T end was set on.
    `refused` is then told why, in place of an InputError.
    """
    events: list[Event] = []
    if isinstance(item, Block):
        held = (
            {} if item.waves is None else {wave.kind: values for wave, values in zip(waves, item.waves.T, strict=False)}
        )
        events = monitor.push(
            item.samples, item.lead_off, item.paced, pressure=held.get("pressure"), pleth=held.get("pleth")
        )
    elif isinstance(item, Gap):
        events = monitor.skip(item.samples)
    elif isinstance(item, Action):
        try:
            events = getattr(monitor, item.name)(**item.arguments)
        except InputError as error:
            if refused is None:
                raise
            refused(f"{item.name} was not carried out: {error}")
    return events
