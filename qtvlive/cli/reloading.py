"""Brings a running ward into line with its configuration file. A bed whose settings are the same is not touched."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import replace

from qtvlive.cli.opening import Opener
from qtvlive.cli.options import options_of
from qtvlive.config import Limits
from qtvlive.errors import InputError
from qtvlive.loops import workers
from qtvlive.settings import BedSettings, Settings, read_afresh
from qtvlive.sources.resolve import check_exists, is_device
from qtvlive.text import printable
from qtvlive.ward.admissions import Bed
from qtvlive.ward.faults import describe_fault
from qtvlive.ward.handlers import reconfigure
from qtvlive.ward.resume.choosing import patient_of
from qtvlive.ward.runner import Runner, Setup
from qtvlive.ward.ward import Ward


class Reloader:
    """`choose` gives the beds of a configuration, as the command line picks and checks them."""

    def __init__(
        self, ward: Ward, opener: Opener, choose: Callable[[Settings], list[BedSettings]], beds: list[BedSettings]
    ) -> None:
        self._ward, self._opener, self._choose = ward, opener, choose
        self._beds = {str(bed.name): bed for bed in beds}
        self._lock = threading.Lock()

    def __call__(self, who: str) -> str:
        """The whole file is checked first, and one that is refused changes nothing."""
        with self._lock:
            opener, ward, before = self._opener, self._ward, self._opener.settings
            read_afresh()
            try:
                settings = options_of(opener.args).settings()
                beds = self._checked(settings)
            except InputError:
                read_afresh(undo=True)
                raise
            opener.settings = settings
            ward.settings = replace(settings.ward, latch=opener.latches)
            opener.senders.release_orphans()
            running = {bed.name: bed for bed in ward.beds}
            done = [line for name in beds for line in self._follow(beds[name], running.get(name), before, who)]
            for name in [name for name in running if name not in beds]:
                opener.senders.retire(name)
                ward.remove(running[name])
                done.append(f"{printable(name)}: removed")
            self._beds = beds
            opener.senders.adopt_orphans(settings, ward)
            done += ["[ward] has changed"] if settings.ward != before.ward else []
            return "\n".join(done) or "Nothing has changed"

    def _checked(self, settings: Settings) -> dict[str, BedSettings]:
        if not settings.beds:
            raise InputError("the configuration has no bed now; add [[beds]], or stop the monitor")
        if settings.outputs.record != self._opener.settings.outputs.record:
            raise InputError("outputs.record cannot change while stays are open; put it back, or restart the monitor")
        if settings.listener != self._opener.settings.listener:
            raise InputError("[listener] cannot change while the monitor runs; put it back, or restart the monitor")
        beds = {str(bed.name): bed for bed in self._choose(settings)}
        for bed in self._ward.beds:
            if bed.name not in beds and not (bed.view.standby or bed.view.ended):
                raise InputError(f"{bed.name} is no longer configured, but has a patient; discharge first")
        for name, wanted in beds.items():
            if wanted != self._beds.get(name):
                check_exists(wanted.source)
        if settings.outputs.hl7:
            from qtvlive.outputs.hl7.mllp import tls_context

            tls_context(settings.outputs.hl7)
        return beds

    def _follow(self, wanted: BedSettings, bed: Runner | None, before: Settings, who: str) -> Iterator[str]:
        opener, name = self._opener, str(wanted.name)
        if bed is None or bed.finished.is_set():
            if bed is None or _wiring(before, self._beds[name]) != _wiring(opener.settings, wanted):
                if bed:
                    self._ward.remove(bed)
                self._ward.add(replace(opener, screen=False).new_bed(wanted, self._setups(wanted)))
                yield f"{printable(name)}: added"
            return
        is_rewired = _wiring(before, self._beds[name]) != _wiring(opener.settings, wanted)
        view = bed.view
        limits = opener.settings.config(wanted).limits
        if view.info.settings:  # a recording's own lie under the file's
            limits = options_of(opener.args).config_for(view.info, wanted).limits
        is_reopened = is_rewired or (bed.setup.stands_in and wanted != self._beds[name])
        setups = self._setups(wanted) if is_reopened else None

        def follow(running: Bed) -> str:
            """In one step, or a new patient would get the last samples of the old source."""
            if setups:
                bed.replace(setups)
            return reconfigure(running, limits, patient_of(wanted), opener.latches, who)

        if text := bed.ask(follow):
            yield f"{printable(name)}: {bed.stored(text)}"
        if is_reopened:
            is_same = wanted.source == self._beds[name].source
            outcome = "with the new settings, and the stay goes on" if is_same else "and the bed may ask who is in it"
            yield f"{printable(name)}: its source is {'opened again' if is_same else 'changed,'} {outcome}"

    def _setups(self, bed: BedSettings) -> Iterator[Setup]:
        """A device is opened by its bed, once that has let go of it."""
        attempt = None if is_device(bed.source) else workers.submit(self._opener.set_up, bed)
        if attempt and (error := attempt.exception()):
            self._ward.remark(f"{bed.name}: {describe_fault(error)}")
        return self._opener.setups(bed, attempt)


def _wiring(settings: Settings, bed: BedSettings) -> object:
    """All that cannot change under a running engine."""
    return replace(bed, patient=None, limits=None), replace(settings.config(), limits=Limits()), settings.outputs
