"""The pylsl module, imported at the first use of one of its names.

liblsl reads its settings when it is loaded, and some machines lack it.
"""

import importlib
from typing import Any

from bciserve._common import MissingExtraError


def load() -> Any:
    try:
        return importlib.import_module("pylsl")
    except (ImportError, RuntimeError) as error:
        raise MissingExtraError(
            "LSL needs the native library liblsl, and pylsl has none that loads on this machine. "
            "Install it (`conda install -c conda-forge liblsl`, or from "
            "https://github.com/sccn/liblsl/releases), and set PYLSL_LIB to the path of its file."
        ) from error


def errors() -> tuple[type[Exception], ...]:
    """What pylsl raises for a stream that has gone, or does not answer."""
    return load().util.LostError, load().util.TimeoutError


def __getattr__(name: str) -> Any:
    if name.startswith("_"):  # tools that inspect modules must not load liblsl
        raise AttributeError(name)
    return globals().setdefault(name, getattr(load(), name))
