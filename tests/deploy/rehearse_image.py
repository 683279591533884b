"""Runs the Dockerfile's install, start and health commands in a clean environment, with no Docker.

    python tests/deploy/rehearse_image.py [cpu|cuda]

Its folders move under a temporary one, and its ports to loopback. `cuda` downloads some gigabytes.
"""

import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]


def instructions(target):
    text = re.sub(r"^#.*\n|\\\n", "", (ROOT / "Dockerfile").read_text(), flags=re.MULTILINE)
    stages = dict(re.findall(r"FROM \S+ AS (\w+)\n(.*?)(?=^FROM|\Z)", text, re.M | re.S))
    return [line.split(" ", 1) for line in (stages["base"] + stages[target]).splitlines() if line]


def copy_context(destination):
    for kept in re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        (destination / kept).parent.mkdir(parents=True, exist_ok=True)
        (shutil.copytree if (ROOT / kept).is_dir() else shutil.copy)(
            ROOT / kept, destination / kept
        )


def loopback(_):
    with socket.create_server(("127.0.0.1", 0)) as free:
        return f"127.0.0.1:{free.getsockname()[1]}"


def build(target, folder):
    """Returns the environment, and what the other instructions say."""
    inherited = f"{Path(sys.base_prefix, 'bin')}:{os.defpath}"
    env = {k: v for k, v in os.environ.items() if not k.startswith(("BCISERVE_", "PYTHON"))}
    env["PATH"], said = inherited, {}
    for verb, rest in instructions(target):
        rest = re.sub(r"/(opt/bciserve|source|store)\b", rf"{folder}\g<0>", rest)
        if verb == "ENV":
            rest = re.sub(r"0\.0\.0\.0:\d+", loopback, rest.replace("$PATH", env["PATH"]))
            env |= dict(pair.split("=", 1) for pair in shlex.split(rest))
        elif verb == "COPY":
            copy_context(Path(rest.split()[1]))
        elif verb == "RUN" and not rest.startswith("useradd"):
            subprocess.run(rest, shell=True, env=env, check=True, stdout=subprocess.DEVNULL)
        else:
            said[verb] = json.loads(rest[rest.index("[") :]) if "[" in rest else rest
    return env, said


def rehearse(target, folder):
    env, said = build(target, folder)

    def succeeds(command):
        return subprocess.run(command, env=env, cwd=folder, capture_output=True).returncode == 0

    assert said["USER"] not in ("0", "root")
    assert (kernels := {x: x.stat().st_mtime_ns for x in Path(folder, "opt").rglob("*.kernel")})
    assert not succeeds(["python", "-c", "import torch"])
    assert not succeeds(said["HEALTHCHECK"])
    start = said["ENTRYPOINT"] + said["CMD"]
    with subprocess.Popen(start, env=env, cwd=folder, stderr=subprocess.PIPE, text=True) as server:
        try:
            deadline = time.monotonic() + 60
            while server.poll() is None and not succeeds(said["HEALTHCHECK"]):
                assert time.monotonic() < deadline, "it never turned healthy"
                time.sleep(0.2)
        finally:
            server.terminate()
        log = server.communicate()[1]
    if target == "cuda" and re.search(r"Missing: the NVIDIA driver \(\S+\)\. ", log):
        return "It has NVIDIA's libraries, and stops for want of the driver alone."
    assert server.returncode == 0, log
    assert kernels == {x: x.stat().st_mtime_ns for x in Path(folder, "opt").rglob("*.kernel")}
    assert "Serving gRPC" in log, log
    return "It installs, starts, turns healthy and stops."


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        print(rehearse(sys.argv[1] if sys.argv[1:] else "cpu", temporary))
