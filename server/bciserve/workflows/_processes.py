"""A server or a bare echo in a process of its own, on a free loopback port."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple


class Child(NamedTuple):
    address: str
    pid: int


def server_process(store: Path) -> contextlib.AbstractContextManager[Child]:
    return _child("server", str(store))


def echo_process() -> contextlib.AbstractContextManager[Child]:
    return _child("echo")


@contextlib.contextmanager
def _child(*arguments: str) -> Iterator[Child]:
    """It runs until its input closes, so it cannot outlive this process."""
    command = [sys.executable, "-P", "-m", f"{__package__}._child", *arguments]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:
        assert process.stdout
        if not (address := process.stdout.readline().strip()):
            raise ChildProcessError(f"The {arguments[0]} did not start. Its reason is above.")
        yield Child(address, process.pid)
