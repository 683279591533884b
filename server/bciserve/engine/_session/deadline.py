"""Which of a session's samples came too late to act on."""

from .._compiled import State
from .._decisions import Fault, Status

STALE = Fault(Status.STALE, "The samples came too late, or too slowly, to act on.")


class Deadline(State):
    """A decision before the sample `fresh_from` has no command. The engine's caller moves it."""

    fresh_from: int

    @property
    def fault(self) -> Fault:
        return STALE
