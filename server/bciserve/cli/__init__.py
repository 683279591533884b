"""The `bciserve` command. Each subcommand is a thin call, and imports what it needs itself."""

from ._app import main

__all__ = ["main"]
