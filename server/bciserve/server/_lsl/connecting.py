"""Connecting to a stream or a board, and again when it comes back."""

import threading
from collections.abc import Iterator

from bciserve._common import InputError
from bciserve.engine import Status

from .amplifier import Amplifier
from .board import Board
from .inlet import Inlet
from .source import Source, SourceFault

# A board can refuse at once. A search for a stream takes as long by itself.
_BOARD_RETRY = 1.0


def connect(source: Source) -> Amplifier:
    """It blocks, for seconds."""
    return Board(source) if source.board else Inlet(source)


def follow(
    source: Source, stop: threading.Event, first: Amplifier | None
) -> Iterator[Amplifier | SourceFault]:
    """Each connection, as it comes and goes, and in between the reason for none."""
    if first:
        yield first
    while not stop.is_set():
        try:
            yield connect(source)
        except InputError as error:
            yield SourceFault(Status.LOST_SIGNAL, str(error))
            stop.wait(_BOARD_RETRY if source.board else 0)
