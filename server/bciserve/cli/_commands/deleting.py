"""The command that removes a person's data."""

from typing import TYPE_CHECKING, Annotated

import typer

from .._support import Target, connects, note, say, say_table, switch

if TYPE_CHECKING:
    from bciserve.client import UserData


@connects
def delete(
    target: Target,
    yes: Annotated[bool, switch("--yes", "Do not ask first.")] = False,
) -> None:
    """Remove all that the server holds of a user, for good."""
    with target.client() as client:
        if not yes:
            held = client.delete_user(dry_run=True)
            note(f"The server holds this of {target.user}:")
            say_table(_rows(held), note)
            if not _confirmed():
                note("Nothing was removed. Answer yes, or give --yes.")
                raise typer.Exit(1)
        removed = client.delete_user()
    say(f"Deleted {target.user}. This was removed:")
    say_table(_rows(removed))


def _confirmed() -> bool:
    try:
        return typer.confirm("Remove it for good?", err=True)
    except typer.Abort:  # the input has ended
        return False


def _rows(held: "UserData") -> dict[str, str]:
    def counted(names: tuple[str, ...]) -> str:
        return f"{len(names)} ({', '.join(names)})" if names else "none"

    return {
        "decoders": counted(held.decoder_versions),
        "recordings": counted(held.recordings),
        "on disk": f"{held.stored_bytes:,} bytes",
        "rights of tokens": counted(held.tokens),
        "live session": "one, with its metrics" if held.session else "none",
    }
