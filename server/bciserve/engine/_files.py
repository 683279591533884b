"""Writing a file so that a crash leaves the old content or the new, never a part."""

import os
import uuid
from pathlib import Path

from ._errors import InputError


def check_writable(out: str | os.PathLike[str]) -> Path:
    """Before long work, so that it is not done for nothing."""
    path = Path(out)
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"Cannot write {path}. Give a file name in a folder that exists.")
    return path


def write_atomically(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    if os.name == "posix":
        # The new name is durable only once its folder is.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
