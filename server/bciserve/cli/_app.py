"""The list of commands, and how a failure ends one."""

import logging
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from . import (
    _access,
    _deleting,
    _files,
    _lsl,
    _recording,
    _serving,
    _steering,
    _training,
    _trying,
    _versions,
)
from ._output import escape_unencodable, note

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    _trying.demo,
    _files.inspect,
    _training.starter,
    _training.train,
    _training.pretrain,
    _files.evaluate,
    _files.decode,
    _serving.serve,
    _versions.push,
    _versions.pull,
    _versions.decoders,
    _versions.activate,
    _versions.rollback,
    _deleting.delete,
    _recording.calibrate,
    _serving.stream,
    _serving.watch,
    _serving.sessions,
    _access.token,
    _access.tokens,
    _access.revoke,
    _steering.drive,
    _steering.udp,
    _lsl.streams,
    _lsl.attach,
    _lsl.detach,
    _lsl.bridge,
    _lsl.replay,
    _lsl.simulate,
    _trying.bench,
):
    app.command()(command)
app.add_typer(_recording.record, name="record")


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
        from bciserve.client import ClientError
        from bciserve.engine._errors import DeviceError, InputError, MissingExtraError

        if not isinstance(
            error, ClientError | DeviceError | InputError | MissingExtraError | OSError
        ):
            raise
        note(f"Error: {error}")
        sys.exit(1)
