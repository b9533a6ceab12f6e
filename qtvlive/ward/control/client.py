"""Finds the running monitors, and asks one thing of one of them."""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qtvlive.errors import InputError, suggestion
from qtvlive.ward.control import address, wire

ANSWER_S = 30.0  # a reload may have to open files


@dataclass(frozen=True)
class Running:
    """One monitor, with `status` of each bed, or why it does not say."""

    path: Path
    beds: list[dict[str, Any]] = field(default_factory=list)
    warning: str | None = None
    trouble: str | None = None

    @property
    def names(self) -> list[str]:
        return [bed["bed"] for bed in self.beds]


def ask(path: Path, request: wire.Request, patience_s: float = ANSWER_S) -> wire.Message:
    with address.connect(path) as link:
        link.settimeout(patience_s)
        line = wire.Channel(link, wire.LONGEST_REPLY)
        with suppress(BrokenPipeError):  # it may have said why
            line.send(request)
        if (reply := line.receive())["say"] == "error":
            raise InputError(reply["text"])
        return reply


def running(*, everywhere: bool = False) -> list[Running]:
    found = []
    for path in address.addresses(everywhere=everywhere):
        try:
            reply = ask(path, wire.StatusRequest(), address.PATIENCE_S)
            found.append(Running(path, reply["beds"], reply["warning"]))
        except (ConnectionError, FileNotFoundError):
            continue  # it has ended
        except (InputError, OSError) as error:
            found.append(Running(path, trouble=f"the monitor at {path} does not answer, and may be starting: {error}"))
    return found


def all_running() -> list[Running]:
    """Raises OSError if there is none."""
    if not address.HAS_SOCKETS:
        raise InputError("Windows has no control socket; use the dashboard of `qtvlive monitor` itself")
    if found := running():
        return found
    if address.SERVICE_FOLDER.exists() and not address.named() and not os.access(address.SERVICE_FOLDER, os.X_OK):
        raise OSError("the service's monitor is another user's; run this as that user, as with `sudo -u qtvlive`")
    place = f" at {path}" if (path := address.named()) else ""
    raise OSError(f"no monitor of yours is running{place}; start one with `qtvlive monitor`")


def the_one(bed: str | None = None) -> Running:
    """The monitor with this bed, or else the only one. A demo or a replay never stands in a patient's way."""
    monitors = all_running()
    found = [each for each in monitors if each.names and (bed is None or bed in each.names)]
    trouble = next((each.trouble for each in monitors if each.trouble), None)
    if trouble and not any(_has_patient(each, bed) for each in found):  # the silent one may be the one that is meant
        raise OSError(trouble)
    if not found:
        raise InputError(f'there is no bed "{bed}"; {suggestion(bed or "", [n for m in monitors for n in m.names])}')
    found = [each for each in found if _has_patient(each, bed)] or found
    if found[1:]:
        choices = "; ".join(f"{each.path} has {', '.join(each.names)}" for each in found)
        raise InputError(f"{len(found)} monitors are running; set {address.VARIABLE} to choose one: {choices}")
    return found[0]


def _has_patient(monitor: Running, bed: str | None) -> bool:
    return any(each["source"] == "live" and bed in (None, each["bed"]) for each in monitor.beds)
