"""For whatever holds a connection."""

from abc import ABC, abstractmethod
from typing import Self


class Closing(ABC):
    """A `with` block closes it."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @abstractmethod
    def close(self) -> None: ...
