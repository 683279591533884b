"""The list of commands, and how a failure ends one."""

import logging
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from ._commands import (
    access,
    converting,
    deleting,
    demos,
    files,
    lsl,
    playing,
    recording,
    serving,
    steering,
    training,
    versions,
)
from ._support import escape_unencodable, note

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    playing.play,
    demos.demo,
    files.inspect,
    training.starter,
    training.train,
    training.pretrain,
    converting.convert,
    files.evaluate,
    files.decode,
    serving.serve,
    versions.push,
    versions.pull,
    versions.decoders,
    versions.activate,
    versions.rollback,
    deleting.delete,
    recording.calibrate,
    serving.stream,
    serving.watch,
    serving.sessions,
    access.token,
    access.tokens,
    access.revoke,
    steering.drive,
    steering.udp,
    steering.axis,
    lsl.streams,
    lsl.contact,
    lsl.attach,
    lsl.detach,
    lsl.bridge,
    lsl.replay,
    lsl.simulate,
    demos.bench,
):
    app.command()(command)
app.add_typer(recording.record, name="record")


def _show_version(asked: bool) -> None:
    if asked:
        print(version("bciserve"))
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Train EEG decoders, and serve their decisions over gRPC."""


def main() -> None:
    escape_unencodable()
    logging.basicConfig(format="%(message)s")
    try:
        app(prog_name="bciserve")
    except Exception as error:
        # Imported only now, so that a command which needs neither starts quickly.
        from bciserve._common import DeviceError, InputError, MissingExtraError
        from bciserve.client import ClientError

        if not isinstance(
            error, ClientError | DeviceError | InputError | MissingExtraError | OSError
        ):
            raise
        note(f"Error: {error}")
        sys.exit(1)
