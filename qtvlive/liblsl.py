"""The one place where pylsl is loaded, so that all else works on a machine without liblsl."""

import os
from pathlib import Path
from typing import Any

from qtvlive.errors import InputError

_USERS_SETTINGS = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")  # where liblsl looks
_QUIET_SETTINGS = Path(__file__).with_name("lsl_quiet.cfg")


def load_pylsl() -> Any:
    """The pylsl module. Its exceptions are `pylsl.util.LostError` and `pylsl.util.TimeoutError`."""
    settings = os.environ.get("LSLAPICFG")
    if settings and not Path(settings).is_file():
        # liblsl would only log this, and then search the whole network with its defaults.
        raise InputError(f"LSLAPICFG names {settings!r}, which is no file; correct it or unset it")
    if not settings and not any(os.path.exists(os.path.expanduser(place)) for place in _USERS_SETTINGS):
        os.environ["LSLAPICFG"] = str(_QUIET_SETTINGS)
    try:
        import pylsl
    except (ImportError, OSError, RuntimeError) as error:  # RuntimeError is how pylsl says "no library"
        raise InputError(
            "LSL needs the liblsl library, which could not be loaded; install it "
            "(conda install -c conda-forge liblsl) and set PYLSL_LIB to the library's file"
        ) from error
    return pylsl
