"""The last seconds of a session's raw samples, for a new decoder to catch up on."""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from bciserve._common import Float32

# Covers the longest memory of any front end that training makes, with its window.
_SECONDS = 24
_MOST_BYTES = 64 << 20
# Between pieces, a thread that is catching up lets others run.
_PIECE = 256

Chunk = tuple[int, bytes]


class SampleHistory:
    """Keeps each message's own bytes, with the index of its first sample, and copies nothing."""

    def __init__(self, width: int, sample_rate: float) -> None:
        self._width = width
        self._length = min(round(_SECONDS * sample_rate), _MOST_BYTES // (4 * width))
        self._chunks: deque[Chunk] = deque()

    @property
    def oldest(self) -> int:
        return self._chunks[0][0] if self._chunks else 0

    def add(self, first: int, data: bytes) -> None:
        chunks = self._chunks
        if data or not chunks or chunks[-1][0] != first:  # an empty one can still show a gap
            chunks.append((first, data))
        while len(chunks) > 1 and chunks[1][0] <= first - self._length:
            chunks.popleft()

    def forget(self) -> None:
        self._chunks.clear()

    def since(self, index: int) -> Iterator[tuple[int, Float32]]:
        """What is held now, from about `index` on. Any thread may read the result."""
        chunks = []
        for chunk in reversed(self._chunks):
            chunks.append(chunk)
            if chunk[0] <= index:
                break
        return self._joined(chunks[::-1])

    def _joined(self, chunks: Sequence[Chunk]) -> Iterator[tuple[int, Float32]]:
        row, piece, start = 4 * self._width, bytearray(), 0
        for first, data in chunks:
            if first != start + len(piece) // row or len(piece) >= _PIECE * row:
                yield start, np.frombuffer(piece, "<f4").reshape(-1, self._width)
                piece, start = bytearray(), first
            piece += data
        yield start, np.frombuffer(piece, "<f4").reshape(-1, self._width)
