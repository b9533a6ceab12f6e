"""From one bed's settings to the bed: its source, its outputs, and the stay that it goes on with."""

import argparse
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

from qtvlive.cli.options import options_of
from qtvlive.cli.outputs import Senders, marked, record_folder, sending_notes
from qtvlive.cli.progress import progress_bar
from qtvlive.outputs.base import Output
from qtvlive.outputs.console import SharedOutput
from qtvlive.outputs.lines import JsonLines, PlainLines
from qtvlive.outputs.recorder import Recorder
from qtvlive.settings import BedSettings, Settings
from qtvlive.sources.download import fetch_if_missing
from qtvlive.sources.feed import new_monitor
from qtvlive.sources.live.link import poll_s_among
from qtvlive.sources.live.source import PolledSource
from qtvlive.sources.resolve import is_device, may_be_a_simulator, open_source
from qtvlive.stream import SourceInfo
from qtvlive.text import say
from qtvlive.ward.missing import unreadable, until_open
from qtvlive.ward.reference import reference_rhythms
from qtvlive.ward.resume.choosing import patient_of, resume
from qtvlive.ward.runner import Runner, Setup


@dataclass
class Opener:
    args: argparse.Namespace
    settings: Settings  # as last loaded
    results: SharedOutput
    errors: SharedOutput
    senders: Senders
    screen: bool

    @property
    def latches(self) -> bool:
        return bool(self.args.latch or self.settings.ward.latch)

    def set_up(self, bed: BedSettings) -> Setup:
        args = self.args
        fetch_if_missing(bed.source, say, progress_bar)
        options = options_of(args).source(bed)
        options = replace(options, listener=self.settings.listener, simulated=args.simulated or bed.simulated)
        has_devices = any(map(is_device, args.sources or (each.source for each in self.settings.beds)))
        is_file_among_devices = has_devices and not (is_device(bed.source) or bed.device)  # --device is for those
        source = open_source(bed.source, replace(options, device=None) if is_file_among_devices else options)
        try:
            outputs = self.settings.outputs  # as they are now: opening a device takes long
            info = source.info = marked(source.info, args, bed)
            if isinstance(source, PolledSource):
                source.poll_s = poll_s_among(max(len(args.sources), len(self.settings.beds)))
            config = options_of(args).config_for(info, bed, self.settings)
            new_monitor(info, config)  # refuses an unusable rate or lead here, where only this bed is concerned
            rhythms = () if args.fs or bed.fs or not self.screen else reference_rhythms(info)
            recorders = [Recorder(folder, info)] if (folder := record_folder(args, outputs, info)) else []
            all_outputs = [self._lines(), *recorders, *self.senders.of(str(bed.name), outputs, info)]
            return Setup(source, config, all_outputs, rhythms, remarks=sending_notes(args, outputs, info))
        except BaseException:
            source.close()
            raise

    def setups(self, bed: BedSettings, attempt: Future[Setup] | None = None) -> Iterator[Setup]:
        """After an attempt to `set_up`. A device needs none, and its attempt may still be under way."""
        config = self.settings.config(bed).changed({"qt": {"lead": None}})
        if attempt and (attempt.done() or not is_device(bed.source)):
            if not (error := attempt.exception()):
                return iter([attempt.result()])
            if not is_device(bed.source):
                return unreadable(bed.source, error, [self._lines()], config)
        # Whoever listens for this patient must hear that there is no data.
        waiting = marked(SourceInfo(bed.source, "live", 0, ()), self.args, bed)
        outputs = [self._lines(), *self.senders.of(str(bed.name), self.settings.outputs, waiting)]
        return until_open(bed.source, partial(self.set_up, bed), attempt, outputs, config, simulator=waiting.simulator)

    def new_bed(self, bed: BedSettings, setups: Iterator[Setup]) -> Runner:
        args, first = self.args, next(setups)
        info = first.source.info
        try:
            # A file that is missing has no patient to keep, and a stream says only once it is open what it is.
            is_lost = first.stands_in and info.kind != "live"
            folder = None if is_lost else record_folder(args, self.settings.outputs, info)
            is_unknown = first.stands_in and may_be_a_simulator(bed.source) and not info.simulator
            resumed = resume(
                None if is_lost else args.resume, bed, None if is_unknown else info.origin != "live", folder
            )
        except BaseException:
            first.source.close()
            raise
        first = replace(first, remarks=[*filter(None, [resumed.remark]), *first.remarks])
        return Runner(
            str(bed.name),
            patient_of(bed),
            chain([first], setups),
            screen=self.screen,
            speed=args.speed,
            duration_s=args.duration,
            latch=self.latches,
            folder=folder,
            earlier=resumed.earlier,
        )

    def _lines(self) -> Output:
        return JsonLines(self.results, self.errors) if self.args.json else PlainLines(self.results, self.results)
