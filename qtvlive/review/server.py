"""Serves the page and its data on the loopback interface, to those who know the token."""

import asyncio
import math
import secrets
import signal
import traceback
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from importlib.resources import files
from typing import Any

import msgspec
from aiohttp import web
from threadpoolctl import threadpool_limits

from qtvlive.errors import InputError
from qtvlive.review.answers import Answers
from qtvlive.store.corrections import correction_from
from qtvlive.store.verdicts import TABLES, verdict_tables
from qtvlive.stream import LATEST_S
from qtvlive.text import printable

HOST = "127.0.0.1"
LONGEST_STRIP_S, LONGEST_PAGE_S = 120.0, 7200.0
_LARGEST_BODY = 1 << 24  # a day's beats of one shape
_OWN_NAMES = (HOST, "localhost", "[::1]")  # with any port, as a forwarded one may have another number
_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def application(answers: Answers, token: str, say: Callable[[str], None]) -> web.Application:
    """Each route is fixed here, so no request names a file."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if refusal := _refusal(request, token):
            return web.Response(status=403, text=refusal)
        try:
            return await handler(request)
        except InputError as error:
            return _json({"error": printable(str(error))}, 400)
        except web.HTTPException:
            raise
        except Exception as error:
            say(f"internal error, please report it: {traceback.format_exc()}")
            return _json({"error": printable(f"internal error, please report it: {error!r}")}, 500)

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    app = web.Application(middlewares=[guard], client_max_size=_LARGEST_BODY)
    app.on_response_prepare.append(add_headers)
    for file in (files(__package__) / "page").iterdir():
        if kind := _TYPES.get(file.name.rpartition(".")[2]):
            app.router.add_get(f"/{token}/{file.name.removesuffix('index.html')}", _fixed(file.read_bytes(), kind))
    for name, view in _views(answers).items():
        app.router.add_get(f"/{token}/api/{name}", _asking(view))
    for name in TABLES:
        app.router.add_get(f"/{token}/{name}", _table(answers, name))
    app.router.add_post(f"/{token}/api/correct", _correcting(answers))
    return app


def _refusal(request: web.Request, token: str) -> str | None:
    host = request.headers.get("Host", "")
    name, _, port = host.rpartition(":")
    if (name if port.isdecimal() else host) not in _OWN_NAMES:
        return f"Open this page as {HOST} or localhost."
    if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
        return "Another site may not use this page."
    given = request.raw_path.lstrip("/").partition("/")[0]
    if not secrets.compare_digest(given.encode(errors="replace"), token.encode()):
        return "Open the whole address that `qtvlive review` printed. It changes with each start."
    return None


def _views(answers: Answers) -> dict[str, Callable[[Mapping[str, str]], Any]]:
    def span(query: Mapping[str, str], longest_s: float) -> tuple[float, float]:
        start_s = _number(query, "start")
        return start_s, _number(query, "end", start_s, start_s + longest_s)

    return {
        "overview": lambda query: answers.overview(),
        "revision": lambda query: answers.revision(),
        "survey": lambda query: answers.survey(has_lists=query.get("listed") == "true"),
        "shapes": lambda query: answers.shapes(_number(query, "t")),
        "closeup": lambda query: answers.closeup(_number(query, "t")),
        "strip": lambda query: answers.strip(*span(query, LONGEST_STRIP_S), query.get("level") == "true"),
        "page": lambda query: answers.page(
            *span(query, LONGEST_PAGE_S), int(_number(query, "lead", 0, 1024)), _number(query, "rate", 1, 1000)
        ),
        "trends": lambda query: answers.trends(
            *span(query, LATEST_S), int(_number(query, "bins", 1, 10_000)), query.get("names", "").split(",")
        ),
    }


def _number(query: Mapping[str, str], name: str, low: float = -LATEST_S, high: float = LATEST_S) -> float:
    try:
        value = float(query[name])
    except (KeyError, ValueError):
        value = math.nan
    if not low <= value <= high:
        raise InputError(f"{name} is {query.get(name)!r}; give a number from {low:g} to {high:g}")
    return value


def _json(values: object, status: int = 200) -> web.Response:
    body = msgspec.json.encode(values, enc_hook=lambda array: array.tolist())
    return web.Response(status=status, body=body, content_type="application/json")


def _fixed(body: bytes, kind: str) -> Handler:
    async def handle(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=kind, charset="utf-8")

    return handle


def _asking(view: Callable[[Mapping[str, str]], Any]) -> Handler:
    async def handle(request: web.Request) -> web.Response:
        return _json(view(request.query))

    return handle


def _table(answers: Answers, name: str) -> Handler:
    async def handle(_: web.Request) -> web.Response:
        answers.refresh()
        return web.Response(
            text=verdict_tables(answers.case.alarms, answers.case.verdicts)[name], content_type="text/csv"
        )

    return handle


def _correcting(answers: Answers) -> Handler:
    async def handle(request: web.Request) -> web.Response:
        try:
            body = msgspec.json.decode(await request.read())
            name, values = str(body["correction"]), dict(body["values"])
        except (LookupError, TypeError, ValueError, msgspec.DecodeError):
            raise InputError('send a JSON object with "correction" and "values"') from None
        if name == "undo":
            answers.undo(str(values.get("id")))
            return _json({"text": "undone"})
        correction = correction_from(name, values)
        return _json({"id": answers.correct(correction), "text": printable(correction.text)})

    return handle


def serve(answers: Answers, port: int, ready: Callable[[str], None], say: Callable[[str], None]) -> None:
    """Until Ctrl-C or SIGTERM. `ready` gets the address."""

    async def run() -> None:
        token, ended = secrets.token_urlsafe(24), asyncio.Event()
        runner = web.AppRunner(application(answers, token, say), access_log=None, shutdown_timeout=1)
        await runner.setup()
        try:
            try:
                await web.TCPSite(runner, HOST, port).start()
            except (OSError, OverflowError) as error:
                raise InputError(f"cannot listen on port {port} ({error}); give another --port, or none") from None
            with suppress(NotImplementedError):  # on Windows
                asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, ended.set)
            ready(f"http://{HOST}:{runner.addresses[0][1]}/{token}/")
            await ended.wait()
        finally:
            await runner.cleanup()

    # Every correction is on the disk already. Threads would only spin on these small matrices, and slow a monitor.
    with suppress(KeyboardInterrupt), threadpool_limits(1):
        asyncio.run(run())
