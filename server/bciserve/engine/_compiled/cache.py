"""Keeps compiled kernels on disk.

numba's own cache cannot be read from a read-only folder, and it misses a change in any file but
the kernel's own.
"""

import atexit
import contextlib
import functools
import hashlib
import os
import pickle
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from bciserve._common import write_atomically

_VARIABLE = "NUMBA_CACHE_DIR"


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


class KernelCache(NullCache):  # type: ignore[misc]
    """One kernel's file. It holds while all that it was made from has the same `fingerprint`."""

    def __init__(self, name: str, fingerprint: str) -> None:
        self._name, self._fingerprint = name, fingerprint

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in _folders():
            path = folder / self._file(context.codegen())
            # One that is missing or damaged is made again.
            with contextlib.suppress(Exception), path.open("rb") as file:
                if pickle.load(file) == self._fingerprint:
                    return CompileResult._rebuild(context, *pickle.load(file))
        _announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        content = pickle.dumps(self._fingerprint) + dumps(result._reduce())
        with contextlib.suppress(OSError):
            write_atomically(_writable_folder() / self._file(result.codegen), content)

    def _file(self, codegen: Any) -> str:
        build = sys.version, numba.__version__, numba.config.BOUNDSCHECK, codegen.magic_tuple()
        return f"{self._name}.{digest(build)}.kernel"


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get(_VARIABLE):
        yield Path(chosen)
    yield Path(__file__).with_name("__pycache__")
    with contextlib.suppress(RuntimeError):  # the user has no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bciserve"


@functools.cache
def _writable_folder() -> Path:
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    # The processes that this one starts, such as the check of an upload, need not compile again.
    os.environ[_VARIABLE] = temporary = tempfile.mkdtemp(prefix="bciserve-")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    return Path(temporary)


@functools.cache
def _announce() -> None:
    if sys.stderr and sys.stderr.isatty():
        print("Compiling for this machine. It takes under a minute, once.", file=sys.stderr)
