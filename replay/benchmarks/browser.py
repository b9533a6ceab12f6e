"""Starts `qtvlive review` and a real Chromium, for the page's tests, its benchmark and its pictures."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from playwright.sync_api import Browser, Page, sync_playwright

_OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


class Server(NamedTuple):
    address: str
    process: subprocess.Popen[str]


def chromium_path() -> str | None:
    return os.environ.get("QTVLIVE_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def chromium() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=_OFFLINE)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def reviewing(*arguments: object) -> Iterator[Server]:
    command = [sys.executable, "-m", "qtvlive", "review", *map(str, arguments), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout
            if not (address := process.stdout.readline().strip()):
                raise RuntimeError("qtvlive review ended without an address")
            yield Server(address, process)
        finally:
            process.terminate()


def settle(page: Page, *, surveyed: bool = True) -> None:
    """Until all that was asked for has been drawn."""
    page.wait_for_selector(f'body[data-busy="0"]{"[data-surveyed=true]" * surveyed}', state="attached", timeout=600_000)
