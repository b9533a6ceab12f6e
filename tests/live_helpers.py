"""Real simulator processes for the tests of live sources."""

import shlex
import socket
import subprocess
import sys
from contextlib import contextmanager

PATIENCE_S = 120  # only a failure waits this long


@contextmanager
def qtvlive(*arguments):
    command = [sys.executable, "-m", "qtvlive", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def source_of(simulator):
    """The SOURCE in the command that it prints once it is ready."""
    return shlex.split(simulator.stdout.readline())[2]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]
