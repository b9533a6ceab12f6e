"""The service's end of the control socket. Each client has threads of its own, so it can hold up nothing else."""

import os
import queue
import socket
import threading
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path

from qtvlive.errors import InputError, suggestion
from qtvlive.text import printable
from qtvlive.ward.commands import Admit, Confirm
from qtvlive.ward.control import address, wire
from qtvlive.ward.control.feed import BedFeed
from qtvlive.ward.control.summary import summary
from qtvlive.ward.faults import describe_fault
from qtvlive.ward.ward import Ward

FRAME_S = 0.08
PATIENCE_S = 10.0  # with a client that takes nothing, or asks nothing
MOST_CLIENTS = 32
MOST_UNANSWERED = 64
_CHECK_S = 2.0


class Server:
    def __init__(self, ward: Ward) -> None:
        self.path: Path | None = None
        self._ward = ward
        self._clients: set[_Client] = set()
        self._listener: socket.socket | None = None
        self._closed = False

    def listen(self) -> str | None:
        """Returns a remark if the socket is not where it would be looked for. Raises for a name that cannot work."""
        if not address.HAS_SOCKETS:
            return None
        remark, named = None, address.named()
        try:
            self.path, self._listener = named, address.listen(named) if named else None
        except OSError as error:
            raise InputError(
                f"cannot listen at {named}: {error.strerror or error}; change {address.VARIABLE}"
            ) from None
        if self._listener is None:
            try:
                self.path = address.new_address()
                self._listener = address.listen(self.path)
            except (InputError, OSError) as error:
                return f"`qtvlive attach`, `status` and `bed` cannot reach this monitor: {describe_fault(error)}"
            remark = f"another monitor has {named}, so this one listens at {self.path}" if named else None
        return remark

    def start(self) -> None:
        """Clients that have come since `listen` have been waiting."""
        threading.Thread(target=self._accept, name="control", daemon=True).start()

    def pair(self) -> socket.socket:
        """For the dashboard in this process."""
        ours, theirs = socket.socketpair()
        self._serve(ours, address.who(), is_own=True)
        return theirs

    def close(self) -> None:
        self._closed = True
        if self._listener and self.path:
            with suppress(OSError):
                self.path.unlink()
            with suppress(OSError):
                self._listener.shutdown(socket.SHUT_RDWR)
            self._listener.close()
        for client in list(self._clients):
            client.close()

    def _accept(self) -> None:
        while self._listener and self.path and not self._closed:
            try:
                self._listener.settimeout(_CHECK_S)
                self._admit(self._listener.accept()[0])
            except TimeoutError:
                with suppress(InputError, OSError):  # a cleaner of old temporary files may have taken it
                    if not (self.path.exists() or self._closed) and (listener := address.listen(self.path)):
                        self._listener.close()
                        self._listener = listener
            except OSError:
                time.sleep(FRAME_S)

    def _admit(self, link: socket.socket) -> None:
        uid, pid = address.peer(link)
        if uid == os.getuid() and len(self._clients) < MOST_CLIENTS:
            self._serve(link, address.who(pid), is_own=False)
            return
        with link:
            link.setblocking(False)
            why = "it has too many clients; close some" if uid == os.getuid() else "it is another user's"
            wire.Channel(link, 0).send({"say": "error", "text": f"the monitor cannot be reached: {why}"})

    def _serve(self, link: socket.socket, who: str, *, is_own: bool) -> None:
        link.settimeout(PATIENCE_S)
        client = _Client(self._ward, wire.Channel(link, wire.LONGEST_REQUEST), who, is_own)
        self._clients.add(client)

        def serve() -> None:
            try:
                client.serve()
            finally:
                self._clients.discard(client)

        threading.Thread(target=serve, name="client", daemon=True).start()


class _Client:
    def __init__(self, ward: Ward, line: wire.Channel, who: str, is_own: bool) -> None:
        self._ward, self._line, self._who, self._is_own = ward, line, who, is_own
        self._look: wire.Look | None = None
        self._closed = threading.Event()
        # Commands take effect in their order, and wait here for the disk, so a slow one holds up only their answers.
        self._unanswered: queue.Queue[tuple[int, Callable[[], str]] | None] = queue.Queue(MOST_UNANSWERED)

    def serve(self) -> None:
        answers = threading.Thread(target=self._guarded, args=(self._answer,), name="answers", daemon=True)
        answers.start()
        try:
            while not self._closed.is_set():
                try:
                    self._take(self._line.receive())
                except TimeoutError:
                    if self._look is None:
                        break
        except OSError:
            pass
        except Exception as error:
            self._complain(error)
        with suppress(queue.Full):
            self._unanswered.put(None, timeout=PATIENCE_S)
        answers.join(PATIENCE_S)
        self.close()

    def close(self) -> None:
        self._closed.set()
        self._line.close()

    def _take(self, message: wire.Message) -> None:
        number = message["number"] if isinstance(message.get("number"), int) else 0
        try:
            match request := wire.request_from(message):
                case wire.StatusRequest():
                    beds = [summary(bed) for bed in self._ward.beds]
                    self._line.send({"say": "status", "pid": os.getpid(), "warning": self._ward.warning, "beds": beds})
                case wire.Reload():
                    self._unanswered.put((number, partial(self._ward.reload, self._who)), timeout=PATIENCE_S)
                case wire.Look():
                    is_first, self._look = self._look is None, request
                    if is_first:
                        threading.Thread(target=self._guarded, args=(self._stream,), name="feed", daemon=True).start()
                case wire.Do(name, command, stay):
                    beds_by_name = {bed.name: bed for bed in self._ward.beds}
                    if (bed := beds_by_name.get(name)) is None:
                        raise InputError(f'there is no bed "{name}"; {suggestion(name, beds_by_name)}')
                    text = bed.carry_out(command, self._who, stay)
                    if isinstance(command, Admit | Confirm) and (patient := bed.view.patient):
                        others = [each.name for each in self._ward.beds if each.view.patient == patient]
                        cautions = (f"{patient} is also in {each}" for each in others if each != name)
                        text = "\n".join([text, *map(printable, cautions)])
                    self._unanswered.put((number, partial(bed.stored, text)), timeout=PATIENCE_S)
        except InputError as error:
            self._line.send({"say": "answer", "number": number, "outcome": "refused", "text": str(error)})

    def _answer(self) -> None:
        while waiting := self._unanswered.get():
            number, finish = waiting
            try:
                outcome, text = "accepted", finish()
            except Exception as error:
                outcome, text = "refused" if isinstance(error, InputError) else "failed", describe_fault(error)
            self._line.send({"say": "answer", "number": number, "outcome": outcome, "text": text})

    def _stream(self) -> None:
        ward, feeds = self._ward, dict[str, BedFeed]()
        with nullcontext() if self._is_own else ward.watched(f"The dashboard of {self._who} has left"):
            while self._look and not self._closed.is_set():
                made_at, beds, news = time.monotonic(), list(ward.beds), []
                finished = all(bed.finished.is_set() for bed in beds)
                in_sight = range(*self._look.tiles or (0, len(beds)))
                for place, view in enumerate(bed.view for bed in beds):
                    if view.bed not in feeds or feeds[view.bed].history is not view.history:
                        feeds[view.bed] = BedFeed(view)
                    news.append(feeds[view.bed].news(view, self._look, is_in_sight=place in in_sight))
                if len(feeds) > len(beds):  # or a screen would keep a bed that is gone in memory
                    feeds = {bed.name: feeds[bed.name] for bed in beds}
                # This comes last, so that a screen which has it fresh has everything fresh.
                whole = {"say": "ward", "made_at": made_at, "beds": [bed.name for bed in beds], "finished": finished}
                self._line.send(*filter(None, news), whole | {"warning": ward.warning})
                self._closed.wait(FRAME_S)

    def _guarded(self, work: Callable[[], None]) -> None:
        try:
            work()
        except OSError:
            self.close()
        except Exception as error:
            self._complain(error)
            self.close()

    def _complain(self, error: Exception) -> None:
        with suppress(OSError):
            self._line.send({"say": "error", "text": describe_fault(error)})
