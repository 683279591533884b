"""A game loop that polls for commands. Its player is simulated.

Needs a server that has a decoder for the user `player`: see docs/client.md.
"""

import time

from bciserve.client import Client
from bciserve.lab import SimulatedPerson

FRAMES_PER_SECOND = 32

person = SimulatedPerson()
with (
    Client("127.0.0.1:50051", user="player") as client,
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
