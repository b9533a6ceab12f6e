"""From the options of `monitor` to running beds, and from their end to an exit status."""

import argparse
import gc
import os
import sys
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial

from qtvlive.cli import DONE, FAILED, UNUSABLE
from qtvlive.cli.opening import Opener
from qtvlive.cli.options import options_of
from qtvlive.cli.outputs import Senders
from qtvlive.cli.progress import compile_with_progress
from qtvlive.cli.reloading import Reloader
from qtvlive.cli.screen import dashboard, has_terminal, recap
from qtvlive.errors import InputError, suggestion
from qtvlive.loops import workers
from qtvlive.outputs.console import SharedOutput
from qtvlive.settings import BedSettings, OutputSettings, Settings
from qtvlive.sources.resolve import is_device
from qtvlive.text import say
from qtvlive.ward.control.client import running
from qtvlive.ward.control.server import Server
from qtvlive.ward.faults import describe_fault
from qtvlive.ward.resume.choosing import whose
from qtvlive.ward.runner import Runner, Setup
from qtvlive.ward.ward import Ward

_MANY_BEDS, _MOST_FILES = 16, 8192  # a bed has about a dozen open
_STRAGGLING_S, _LAST_WORK_S = 2.0, 1.0


def run_beds(args: argparse.Namespace, began: float) -> int:
    settings = options_of(args).settings()
    chosen = _named_as_before(args, settings, _chosen_beds(args, settings))
    _check_free(chosen)
    if len(chosen) > _MANY_BEDS:
        _make_room_for_many()
    streams = (
        SharedOutput(1, getattr(sys.stdout, "encoding", "ascii")),
        SharedOutput(2, getattr(sys.stderr, "encoding", "ascii")),
    )
    opener = Opener(args, settings, *streams, Senders(args), screen=not (args.json or args.plain) and has_terminal())
    ward = Ward([], opener.results, replace(settings.ward, latch=opener.latches))
    with closing(Server(ward)) as server:
        remark = server.listen()
        ward.beds = _open_beds(opener, chosen)
        for unused in _unused_options(chosen, args):
            say(unused)
        if remark:
            ward.beds[0].tell_lines(remark)
        if settings.beds and not args.sources:
            ward.reload = Reloader(ward, opener, partial(_chosen_beds, args), chosen)
        show = dashboard(args, ward, server) if opener.screen else None
        for pacer in filter(None, (bed.pacer for bed in ward.beds)):
            pacer.start_ahead(time.monotonic() - began)
        gc.freeze()  # or each full collection walks all that the libraries have loaded, and holds up every bed
        server.start()
        opener.senders.adopt_orphans(settings, ward)
        ward.run(show)
        opener.senders.release_orphans()
    if opener.results.muted:
        opener.results.muted = False
        for line in recap(ward):
            opener.results.write_line(line)
    status = _exit_status(ward)
    if not workers.finish_within(_LAST_WORK_S):
        os._exit(status)
    return status


def _make_room_for_many() -> None:
    sys.setswitchinterval(0.05)  # each waiting thread wakes once an interval, which would crowd out the work
    gc.set_threshold(20_000)  # samples are short-lived tuples, which would set it off many times a second
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, _MOST_FILES)), hard))


def _chosen_beds(args: argparse.Namespace, settings: Settings) -> list[BedSettings]:
    if args.sources or not settings.beds:
        if not args.sources and settings.outputs != OutputSettings():
            raise InputError(f"{args.config} configures outputs but no bed; name a SOURCE, or add [[beds]]")
        sources = args.sources or ["demo"]
        names = _one_each(args.bed, len(sources), "--bed") or [f"bed{n}" for n in range(1, len(sources) + 1)]
        beds = [BedSettings(name, source) for name, source in zip(names, sources, strict=True)]
    else:
        beds = _configured_beds(args.bed, settings)
    if patients := _one_each(args.patient, len(beds), "--patient"):
        beds = [replace(bed, patient=patient) for bed, patient in zip(beds, patients, strict=True)]
    _check_together(beds, args)
    return beds


def _named_as_before(args: argparse.Namespace, settings: Settings, beds: list[BedSettings]) -> list[BedSettings]:
    """A stay or a recording that is named on the command line gives the bed and patient that are not."""
    if args.resume is None:
        return beds
    folder = args.resume.expanduser()
    if not args.sources and not settings.beds:
        raise InputError("--resume needs the source too; name the same one as in the first run")
    if not folder.is_dir() and args.resume != args.record:
        raise InputError(f"there is no folder {folder}; give --resume a stay, or the folder that holds them")
    if not (names := whose(folder)):
        return beds
    if len(beds) > 1:
        raise InputError(f"{folder} is one bed's recording; for several beds, give --resume the folder that holds it")
    (name, patient), bed = names, beds[0]
    name = name if args.sources and not args.bed else str(bed.name)
    return [replace(bed, name=name, patient=patient if bed.patient is None else bed.patient)]


def _configured_beds(names: list[str], settings: Settings) -> list[BedSettings]:
    known = {str(bed.name): bed for bed in settings.beds}
    for name in names:
        if name not in known:
            raise InputError(f'no bed "{name}" is configured; {suggestion(name, known)}')
    return [known[name] for name in names or known]


def _one_each(values: list[str], beds: int, option: str) -> list[str]:
    if values and len(values) != beds:
        raise InputError(f"{option} is given {len(values)} time(s) for {beds} bed(s); give it once for each, in order")
    return values


def _check_together(beds: list[BedSettings], args: argparse.Namespace) -> None:
    name, count = Counter(str(bed.name) for bed in beds).most_common(1)[0]
    if count > 1:
        raise InputError(f'{count} beds are called "{name}"; give each its own name')
    if args.speed not in (None, 1) and all(is_device(bed.source) for bed in beds):
        raise InputError("a live source sets its own pace; leave out --speed")
    is_no_file = all(bed.source.partition(":")[0] == "demo" for bed in beds)
    option = "--device" if args.device and is_no_file else "--baud" if args.baud else None
    if option and not any(is_device(bed.source) for bed in beds):
        raise InputError(f"{option} is for a serial port; name one as serial:PORT, and see `qtvlive devices`")
    dumps = [(bed, dump) for bed in beds if (dump := bed.dump or args.dump)]
    if len({os.path.abspath(dump) for _, dump in dumps}) < len(dumps):
        raise InputError("a dump holds one bed's bytes; watch one bed, or give each its own `dump` in [[beds]]")
    if other := next((bed for bed, _ in dumps if not is_device(bed.source) or bed.source.startswith("lsl:")), None):
        raise InputError(f"{other.source} has no raw bytes to dump; leave out --dump")


def _unused_options(beds: list[BedSettings], args: argparse.Namespace) -> Iterator[str]:
    """These are not refused, so that a command line that has worked goes on working."""
    ports = [bed for bed in beds if bed.source.startswith("serial:")]
    if args.device and not any(is_device(bed.source) for bed in beds):  # they are captures
        return
    for name in ("device", "baud", "gain"):
        if getattr(args, name) and all(getattr(bed, name) for bed in ports):
            why = (
                "each serial bed is configured with its own" if ports else "it is for a serial port and no bed has one"
            )
            yield f"--{name} is ignored, as {why}"


def _check_free(chosen: list[BedSettings]) -> None:
    """A second reader would show NO DATA, or take the first one's bytes. An LSL stream can serve several beds."""
    devices = [bed for bed in chosen if is_device(bed.source)]
    for other in (each for monitor in (running(everywhere=True) if devices else ()) for each in monitor.beds):
        for bed in devices:
            is_shared = bed.source.startswith("lsl:") and str(bed.name) != other["bed"]
            if _device(bed.source) == _device(other["input"]) and not is_shared:
                whose = f'bed "{other["bed"]}" of a running monitor'
                raise InputError(f"{bed.source} is in use by {whose}; see it with `qtvlive attach`")


def _device(source: str) -> str:
    port = source.removeprefix("serial:")
    return os.path.realpath(port) if port != source and os.path.exists(port) else source


def _open_beds(opener: Opener, chosen: list[BedSettings]) -> list[Runner]:
    if any(is_device(bed.source) for bed in chosen):
        compile_with_progress()  # a device starts to stream once it is open
    # A service, which nobody watches start, waits for its one device as a ward waits for any.
    if len(chosen) == 1 and chosen[0].source.startswith("hl7:"):  # whose sender connects when it likes
        from qtvlive.sources.live.listener import Subscription

        Subscription(chosen[0].source, opener.settings.listener).end()  # an address that cannot be used is refused
        wait([attempt := workers.submit(opener.set_up, chosen[0])], 2 * _STRAGGLING_S)
        setups = [opener.setups(chosen[0], attempt)]
    elif len(chosen) == 1 and not (opener.latches and is_device(chosen[0].source)):
        setups = [iter([opener.set_up(chosen[0])])]
    else:
        attempts = [workers.submit(opener.set_up, bed) for bed in chosen]
        _wait_for_most(attempts)
        if not any(is_device(bed.source) for bed in chosen) and all(attempt.exception() for attempt in attempts):
            attempts[0].result()
        setups = [opener.setups(bed, attempt) for bed, attempt in zip(chosen, attempts, strict=True)]
    compile_with_progress()
    with ExitStack() as undo:
        beds = []
        for bed, each in zip(chosen, setups, strict=True):
            beds.append(opener.new_bed(bed, each))
            undo.callback(beds[-1].register.close)
        undo.pop_all()
    return beds


def _wait_for_most(attempts: list[Future[Setup]]) -> None:
    """Until they are through, or only stragglers are left, for whom a patient whose device is open must not wait."""
    patience_s, waiting = None, set(attempts)
    while waiting and (outcome := wait(waiting, patience_s, FIRST_COMPLETED)).done:
        waiting = outcome.not_done
        if any(not attempt.exception() for attempt in outcome.done):
            patience_s = _STRAGGLING_S


def _exit_status(ward: Ward) -> int:
    found = [("", problem) for problem in ward.problems]
    found += [(f"{bed.name}: ", problem) for bed in ward.beds for problem in bed.problems]
    for place, problem in found:
        with suppress(OSError):  # the terminal may be long gone
            say(place + (problem if isinstance(problem, str) else describe_fault(problem)))
    if any(isinstance(problem, InputError) for _, problem in found):
        return UNUSABLE
    return FAILED if found else DONE
