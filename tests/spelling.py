"""A simulated person who spells in real time, in front of whatever flashes."""

import contextlib
import threading
import time

from bciserve.lab import SimulatedPerson

WORD, RATE = "HI", 128


@contextlib.contextmanager
def amplified(send):
    """Yields the person. Their samples go to `send`, four at a time."""
    (person := SimulatedPerson(RATE)).read(4000)
    stop, began = threading.Event(), time.monotonic()

    def run():
        count = 0
        while not stop.wait(began + (count := count + 4) / RATE - time.monotonic()):
            send(person.read(4))

    (thread := threading.Thread(target=run)).start()
    try:
        yield person
    finally:
        stop.set()
        thread.join()


def follow(person, lines):
    """`lines` are a speller's: "flash ABC" or "pick A". Returns what it spelt."""
    spelt, person.attended = "", WORD[0]
    for line in lines:
        kind, letters = line.split()
        if kind == "flash":
            person.flash(list(letters))
        elif len(spelt := spelt + letters) == len(WORD):
            break
        else:
            person.attended = WORD[len(spelt)]
    return spelt
