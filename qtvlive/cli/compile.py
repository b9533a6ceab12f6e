"""Compile the signal kernels for this machine now, so that no monitor has to wait for that when it starts."""

import argparse

from qtvlive.cli import DONE
from qtvlive.cli.progress import compile_with_progress
from qtvlive.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(args: argparse.Namespace) -> int:
    from qtvlive.engine.jit import cache_folder, is_cached

    compile_with_progress()
    if not is_cached():
        raise OSError(f"cannot keep the kernels in {cache_folder()}; make it writable, or set QTVLIVE_KERNEL_CACHE")
    print(printable(f"The kernels are ready in {cache_folder()}"))
    return DONE
