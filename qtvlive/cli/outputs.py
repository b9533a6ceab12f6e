"""The options of `monitor` that keep and pass on what a bed sees, and the outputs that they turn into."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from qtvlive.errors import InputError

if TYPE_CHECKING:
    from qtvlive.outputs.base import Output
    from qtvlive.outputs.hl7.output import Hl7Output
    from qtvlive.settings import BedSettings, OutputSettings, Settings
    from qtvlive.stream import SourceInfo
    from qtvlive.ward.ward import Ward

_OUTBOX = "hl7.json"


def add_output_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("recording and sending")
    either, add = group.add_mutually_exclusive_group().add_argument, group.add_argument
    either("--record", type=Path, metavar="DIR", help="record into DIR (default: live sources, into your data folder)")
    either("--no-record", action="store_true", help="record nothing")
    add("--resume", type=Path, metavar="DIR", help="continue this patient stay, or each bed's newest stay in DIR")
    add("--simulated", action="store_true", help="the live source is a simulator: mark everything as test data")
    add("--send-test-data", action="store_true", help="send HL7 and LSL for simulated and replayed sources too")


def marked(info: "SourceInfo", args: argparse.Namespace, bed: "BedSettings") -> "SourceInfo":
    """The source's description, with what only the user can know of it."""
    return replace(info, simulator=True) if info.kind == "live" and (args.simulated or bed.simulated) else info


def record_folder(args: argparse.Namespace, settings: "OutputSettings", info: "SourceInfo") -> Path | None:
    """Where this source's stays are kept, if anywhere."""
    from qtvlive.store.layout import default_folder, is_stored
    from qtvlive.ward.resume.choosing import home_of

    if args.no_record or not (args.record or (info.kind == "live" if settings.record is None else settings.record)):
        return None
    if args.record or isinstance(settings.record, str):
        parent = Path(args.record or str(settings.record)).expanduser()
    else:
        parent = home_of(args.resume) if args.resume else default_folder()
    if is_stored(parent):
        raise InputError(f"{parent} is itself a recording; record into the folder that holds it, and add --resume")
    if parent.is_file():
        raise InputError(f"{parent} is a file; give a folder to record into")
    return parent.resolve()


class Senders:
    """The only place that makes an output which sends, so the only gate that test data could pass.

    A bed keeps its HL7 output, which knows what the receiver has been told, through any change of source or settings.
    """

    def __init__(self, args: argparse.Namespace) -> None:
        self._args = args
        self._hl7: dict[str, Hl7Output] = {}
        self._orphans: list[Hl7Output] = []

    def of(self, bed: str, settings: "OutputSettings", info: "SourceInfo") -> "list[Output]":
        from qtvlive.outputs.hl7.output import Hl7Output
        from qtvlive.outputs.lsl import LslOutput
        from qtvlive.store.layout import state_file

        sends = not _holds_back(self._args, info)
        lsl = [LslOutput(settings.lsl)] if sends and settings.lsl else []
        if not (sends and settings.hl7):
            self.retire(bed)
            return [*lsl]
        if bed in self._hl7:
            self._hl7[bed].configure(settings.hl7)
        else:
            folder = record_folder(self._args, settings, info)
            self._hl7[bed] = Hl7Output(settings.hl7, folder and state_file(folder, bed, _OUTBOX))
        return [self._hl7[bed], *lsl]

    def adopt_orphans(self, settings: "Settings", ward: "Ward") -> None:
        """The outboxes of beds that have been taken out or renamed, whose alarms nobody else would end."""
        from qtvlive.outputs.hl7.output import Hl7Output
        from qtvlive.store.layout import state_file

        if not (settings.outputs.hl7 and self._hl7):
            return
        names = [*(bed.name for bed in ward.beds), *(str(bed.name) for bed in settings.beds)]
        for folder in {bed.register.folder for bed in ward.beds if bed.register.folder}:
            ours = [state_file(folder, name, _OUTBOX) for name in names]
            for path in set(ours[0].parent.glob(f"*.{_OUTBOX}")) - set(ours):
                orphan = Hl7Output(settings.outputs.hl7, path)
                if orphan.wind_up(lambda notice: ward.beds[0].tell_lines(notice.detail) if notice.active else None):
                    self._orphans.append(orphan)

    def release_orphans(self) -> None:
        while self._orphans:
            self._orphans.pop().let_go()

    def retire(self, bed: str) -> None:
        if last := self._hl7.pop(bed, None):
            last.is_retired = True


def sending_notes(args: argparse.Namespace, settings: "OutputSettings", info: "SourceInfo") -> list[str]:
    """What the user may believe is being sent, and is not."""
    names = " or ".join(name for name, table in (("HL7", settings.hl7), ("LSL", settings.lsl)) if table)
    if names and _holds_back(args, info):
        return [f"nothing is sent by {names}, as this is test data; add --send-test-data to send it, marked as such"]
    if args.send_test_data and not names:
        return ["nothing is sent: --send-test-data needs [outputs.hl7] or [outputs.lsl] in the --config file"]
    return []


def _holds_back(args: argparse.Namespace, info: "SourceInfo") -> bool:
    return info.origin != "live" and not args.send_test_data
