"""The commands that run a server, or talk to one."""

import logging
from pathlib import Path
from typing import Annotated, Literal

import typer

from . import _options as options
from ._options import DEFAULT_SERVER, parse_speed
from ._output import say, say_decision, say_json


def serve(
    store: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder that keeps the decoders.")
    ] = Path("~/.bciserve/store"),
    grpc: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to listen.")
    ] = DEFAULT_SERVER,
    http: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Also answer /livez and /readyz here.")
    ] = None,
    device: Annotated[
        Literal["auto", "cpu", "cuda"], typer.Option(help="Where graphs run.")
    ] = "auto",
) -> None:
    """Run the server."""
    from bciserve import server

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", force=True)
    logging.getLogger("bciserve").setLevel(logging.INFO)
    server.serve(store=store, grpc=grpc, http=http, device=device)


def push(
    decoder: Annotated[Path, typer.Argument(help="A decoder file, .onnx.")],
    user: options.User,
    server: options.ServerAddress = DEFAULT_SERVER,
) -> None:
    """Give a user a decoder, from their next session on."""
    from bciserve.client import Client

    with Client(server, user=user) as client:
        say(f"Pushed version {client.push(decoder)} for {user}.")


def stream(
    recording: Path,
    user: options.User,
    server: options.ServerAddress = DEFAULT_SERVER,
    speed: Annotated[str, typer.Option(metavar="1|max", help="A multiple of real time.")] = "1",
    chunk: Annotated[
        int | None,
        typer.Option(metavar="SAMPLES", help="The size of a message. Default: one for a decision."),
    ] = None,
    decision_rate: options.DecisionRate = None,
    window: options.Window = None,
    json: options.Json = False,
) -> None:
    """Replay a recording to the server, and print its decisions."""
    from bciserve import lab, workflows

    signal = lab.read_recording(recording)
    for decision in workflows.stream(
        signal,
        user=user,
        server=server,
        speed=parse_speed(speed),
        chunk=chunk,
        decision_rate=decision_rate,
        window=window,
    ):
        if json:
            say_json(decision)
        else:
            say_decision(decision, signal.sample_rate)
