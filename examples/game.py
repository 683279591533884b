"""A game loop that streams samples over gRPC, and polls for commands. Its player is simulated.

bciserve serve &
bciserve calibrate --user player --classes left,right,rest --simulate --speed max
python examples/game.py [HOST:PORT]
"""

import sys
import time

from bciserve.client import Client
from bciserve.lab import SimulatedPerson

FRAMES_PER_SECOND = 32

headset, lane = SimulatedPerson(), 0
with (
    Client(*sys.argv[1:], user="player") as client,
    client.open(headset.channels, headset.sample_rate, simulated=True) as stream,
):
    next_frame = time.monotonic()
    for headset.intent in ("rest", "left", "rest", "right"):
        print(f"The simulated player imagines: {headset.intent}")
        for _ in range(4 * FRAMES_PER_SECOND):
            stream.send(headset.read(round(headset.sample_rate / FRAMES_PER_SECOND)))
            for decision in stream.poll():
                if decision.command:
                    lane += {"left": -1, "right": 1}[decision.command]
                    print(f"  {decision.command}: now in lane {lane}")
            next_frame += 1 / FRAMES_PER_SECOND
            time.sleep(max(0, next_frame - time.monotonic()))
