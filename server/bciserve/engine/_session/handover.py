"""Changing a session's decoder between two decisions.

The new decoder runs over the recent signal without deciding, until its filters, state and window
are as if it had been there all along. Then it takes the old one's place.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from bciserve._common import Float32, InputError, listing

from .._decisions import Decision
from .._format import Manifest
from .._inference import Decoder
from .._quality import block_length
from .blank import BlankSession
from .served import ServedSession


class Handover:
    """Making one checks that `decoder` can serve the session. `oldest` is the first sample held.

    Only `complete` and making one touch the `old`, so `catch_up` may run on another thread.
    """

    def __init__(
        self,
        old: ServedSession | BlankSession,
        decoder: Decoder,
        channels: Sequence[str],
        sample_rate: float,
        unit: str,
        oldest: int,
    ) -> None:
        self._old, manifest = old, decoder.manifest
        if isinstance(old, ServedSession):
            _check_alike(old.decoder.manifest, manifest)
        state = old.handover_state()
        self.new = new = ServedSession(decoder, channels, sample_rate, unit=unit)
        step = manifest.decimation * sample_rate / manifest.sample_rate
        if manifest.features:  # they adapt at the end of each block
            step = block_length(sample_rate)
        start = state.started_at + _in_step(max(0, oldest - state.started_at), step, sample_rate)
        new.follow(state, min(start, old.position))
        memory = sum(each.memory for each in manifest.front_end) / manifest.sample_rate
        # From the old session's own cold start, it is exact however long its memory is.
        self._settling = 0 if start == state.started_at else math.ceil(memory * sample_rate)

    def catch_up(self, chunks: Iterable[tuple[int, Float32]]) -> None:
        """Each chunk comes with the index of its first sample."""
        new = self.new
        for first, samples in chunks:
            new.skip(max(0, first - new.position))
            new.feed(samples[new.position - first :])

    @property
    def behind(self) -> bool:
        return self.new.position < self._old.position

    @property
    def ready(self) -> bool:
        return not self.behind and self.new.is_ready(self._settling)

    def complete(self) -> list[Decision]:
        """From now on, use the `new`. Returns its answers to markers that are due."""
        return self.new.take_over(self._old.handover_state())


def _check_alike(old: Manifest, new: Manifest) -> None:
    if (old.kind == "epoch") != (new.kind == "epoch"):
        kinds = ["decides all the time", "answers markers"]
        raise InputError(
            f"It {kinds[new.kind == 'epoch']}, and the session {kinds[old.kind == 'epoch']}."
        )
    if set(old.classes) != set(new.classes):
        raise InputError(
            f"Its classes are {listing(new.classes)}, and the session's {listing(old.classes)}."
        )
    if old.rest != new.rest:
        raise InputError(f"Its rest class is {new.rest!r}, and the session's {old.rest!r}.")


def _in_step(least: int, step: float, reach: float) -> int:
    """A count of samples from `least` up that is a whole number of steps, or the nearest to one.

    Starting there, decimation and resampling keep the very samples that they would have kept.
    """
    counts = least + np.arange(math.ceil(max(reach, step)) + 1)
    misses = np.abs(counts - np.round(counts / step) * step).round(6)
    return int(counts[misses.argmin()])
