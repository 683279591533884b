"""The flags that say which server to talk to, and about whom."""

from typing import TYPE_CHECKING, Any, NamedTuple

from . import options
from .flags import with_flags

if TYPE_CHECKING:
    from bciserve.client import Client


class Target(NamedTuple):
    user: str
    server: str
    token: str | None
    ca: str | None

    @property
    def keywords(self) -> dict[str, Any]:
        return self._asdict()

    def client(self) -> "Client":
        from bciserve.client import Client

        # In a script, a command comes straight after `serve &`, which is slow on a busy machine.
        return Client(**self.keywords, timeout=15)


def _target(
    user: options.User,
    server: options.ServerAddress = options.DEFAULT_SERVER,
    token: options.Token = None,
    ca: options.Authority = None,
) -> Target:
    return Target(user, server, token, ca)


connects = with_flags(_target)
