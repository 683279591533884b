"""Pins a release: stores what its users would, and notes what its programs can call.

    PYTHONPATH=tests python tests/release/pin.py tests/release/pinned/VERSION

Run it once, with the code of the release. The folder is never changed afterwards.
"""

import dataclasses
import json
import shutil
import subprocess
import sys
from pathlib import Path

import torch

from bciserve import lab
from bciserve.client import Client
from bciserve.server import Tokens
from release import interface
from support import CLASSES, ServerThread

CHANNELS, RATE = ["Fp1", "C3", "Cz", "C4", "P3", "P4"], 128
TRAINED = {
    "imagery": {},
    "ssvep": {"frequencies": [11, 19], "channels": ["C3", "C4"], "window": 1},
    "epochs": {"epochs": True, "span": (1, 1.5), "band": (8, 30), "channels": ["C3", "C4"]},
    "stream": {"model": "ernn", "options": {"updates": 100, "units": 6}},
    "every-step": {
        "model": "csp",
        "notch": 50,
        "remove_blinks": True,
        "reference": "average",
        "scaling": "moving",
    },
}
SETTINGS = """\
format_version = 1
store = "store"
grpc = "127.0.0.1:0"
http = "127.0.0.1:0"
device = "cpu"
lsl_out = true
allow_origins = ["http://localhost:5173"]
tls_cert = "tls.crt"
tls_key = "tls.key"
insecure = false
log_format = "json"

[limits]
sessions = 100
idle = 60

[[attach]]
user = "imagery"
stream = "Amplifier"
markers = "Cues"
rename = { "EEG 2" = "C3" }
decision_rate = 4
"""


class Power(torch.nn.Module):
    def forward(self, signal):
        return -(signal * signal).mean(2).log()


def decoder_files(training, folder):
    for name, settings in TRAINED.items():
        lab.train([training], classes=CLASSES, out=folder / name, **settings)
        yield name, folder / name
    source = {"channels": ["C4", "C3"], "sample_rate": RATE, "window": 1, "band": (8, 30)}
    lab.from_torch(Power(), out=folder / "own", classes=["left", "right"], **source)
    yield "own", folder / "own"


def few_channels(recording):
    columns = [recording.channels.index(name) for name in CHANNELS]
    return dataclasses.replace(recording, samples=recording.samples[:, columns], channels=CHANNELS)


def outcome(decision):
    probabilities = [round(each, 6) for each in decision.probabilities]
    return [decision.sample_index, decision.status, decision.command, probabilities]


def write(path, table):
    rows = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
    path.write_text("{\n" + ",\n".join(rows) + "\n}\n")


def pin(folder):
    (scratch := folder / "scratch").mkdir(parents=True)
    person = lab.SimulatedPerson(RATE, seed=1)
    training, test = (few_channels(person.record(count)) for count in (10, 2))
    files = dict(decoder_files(training, scratch))
    with ServerThread(store=folder / "store") as server:
        for user, file in files.items():
            with Client(server.address, user=user) as client:
                client.push(file)
        with Client(server.address, user="imagery") as client:
            client.push(files["stream"])
            client.activate(client.decoders()[0].version)
            client.start_recording()
            with client.open(CHANNELS, RATE, replay=True, simulated=True) as stream:
                for event in test.events:
                    stream.mark(*event)
                stream.send(test.samples)
            client.stop_recording()
    tokens = Tokens(folder / "store")
    facts = {
        "admin token": tokens.create("lab", admin=True),
        "game token": tokens.create("game", stream=["imagery"], watch=["stream"]),
        "events": test.events,
        "samples": len(test.samples),
        "sums": test.samples.sum(axis=0, dtype=float).tolist(),
    }
    write(folder / "facts.json", facts)
    decisions = {user: list(map(outcome, lab.decode(file, test))) for user, file in files.items()}
    write(folder / "decisions.json", decisions)
    write(folder / "signatures.json", interface.signatures())
    write(folder / "flags.json", interface.flags())
    (folder / "settings.toml").write_text(SETTINGS)
    buf = Path(sys.executable).with_name("buf")
    subprocess.run(
        [buf, "build", "--exclude-source-info", "-o", folder / "protocol.binpb"], check=True
    )
    shutil.rmtree(scratch)
    for lock in folder.rglob("*.lock"):
        lock.unlink()


if __name__ == "__main__":
    pin(Path(sys.argv[1]))
