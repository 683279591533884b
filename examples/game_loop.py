"""A game loop that polls for commands. Its player is simulated.

Start `bciserve serve` first.
"""

import tempfile
import time
from pathlib import Path

from bciserve.client import Client
from bciserve.lab import SimulatedPerson, train

FRAMES_PER_SECOND = 32

person = SimulatedPerson()
with tempfile.TemporaryDirectory() as folder, Client(user="player") as client:
    file = Path(folder, "player.onnx")
    classes = {name: name for name in ("left", "right", "rest")}
    train([person.record(12)], classes=classes, out=file, model="riemann")
    client.push(file)

with (
    Client(user="player") as client,
    client.open(person.channels, person.sample_rate, simulated=True) as stream,
):
    for person.intent in ("rest", "left", "rest", "right"):
        print(f"The simulated player imagines: {person.intent}")
        for _ in range(5 * FRAMES_PER_SECOND):
            stream.send(person.read(round(person.sample_rate / FRAMES_PER_SECOND)))
            for decision in stream.poll():
                if decision.command:
                    print(f"  command: {decision.command}")
            time.sleep(1 / FRAMES_PER_SECOND)
