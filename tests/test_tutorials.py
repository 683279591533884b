"""Runs the commands of each tutorial, as its reader would, but on free ports."""

import contextlib
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from support import free_port

pytestmark = [pytest.mark.end_to_end, pytest.mark.timeout(400)]

TUTORIALS = Path(__file__).parents[1] / "docs" / "tutorials"
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.M | re.S)


def follow(name, folder):
    ports = {each: str(free_port()) for each in ("50051", "8080", "8000")}
    address = f"127.0.0.1:{ports['50051']}"
    text = re.sub("|".join(ports), lambda x: ports[x[0]], (TUTORIALS / name).read_text("utf-8"))
    blocks = BLOCK.findall(text.replace("Client(user", f"Client({address!r}, user"))
    for _, title, code in blocks:
        if title:
            (folder / title).write_text(code.replace("speed=2", f"speed=2, server={address!r}"))
    script = "".join(code for language, _, code in blocks if language == "sh")
    env = os.environ | {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "BCISERVE_STORE": str(folder / "store"),
        "BCISERVE_GRPC": address,
        "BCISERVE_SERVER": address,
    }
    with (folder / "output").open("w") as output:
        given = {"cwd": folder, "env": env, "stdout": output, "stderr": output}
        with subprocess.Popen(
            ["bash", "-e", "-o", "pipefail", "-c", script], start_new_session=True, **given
        ) as shell:
            try:
                shell.wait(360)
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(shell.pid, signal.SIGKILL)
    said = (folder / "output").read_text()
    assert (shell.returncode, "Traceback" in said) == (0, False), said
    return said


def test_the_game(tmp_path):
    assert follow("game.md", tmp_path).count("now in lane") >= 3
    assert "class Watch" in (tmp_path / "bciserve.js").read_text()


def test_the_lab(tmp_path, data):
    (tmp_path / "subject04").symlink_to(data / "ssvep" / "subject04")
    said = follow("lab.md", tmp_path)
    *_, before, after = re.findall(r"^(\d+) (\w{12}) (\w+)$", said, re.M)
    assert (int(after[0]) - int(before[0]), after[1] == before[1]) == (1, False)
    assert after[2] != "warming_up"
    assert "Good enough to play" in (tmp_path / "first.html").read_text()


def test_the_operator(tmp_path):
    said = follow("operator.md", tmp_path)
    assert re.search(r'latency_seconds_count\{stage="decision"\} [1-9]', said), said
    assert re.search(r'decisions_total\{status="not_eeg"\} [1-9]', said), said
    assert "bare echo" in said
