"""Where a session's time goes, for whoever serves it. No decision depends on it."""

from dataclasses import dataclass


@dataclass(slots=True)
class Stopwatch:
    """Seconds, added up until the reader clears them."""

    front_end: float = 0.0
    graph: float = 0.0
