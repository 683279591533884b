"""The commands for amplifiers: Lab Streaming Layer, and BrainFlow."""

import contextlib
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .._support import (
    Target,
    connects,
    flag,
    note,
    options,
    reads_recordings,
    say,
    say_grid,
    say_json,
    say_live,
    switch,
    with_flags,
)

if TYPE_CHECKING:
    from bciserve.lab import ReadingSettings

StreamName = Annotated[str, flag("NAME", "Its markers go in NAME-markers.")]


def streams(
    seconds: Annotated[float, flag("S", "How long to search.")] = 1.0,
    json: options.Json = False,
) -> None:
    """List the LSL streams on the network."""
    from bciserve import workflows

    found = workflows.streams(seconds)
    if json:
        say_json(found)
        return
    if not found:
        note("No LSL stream is in sight. docs/troubleshooting.md says what can hide one.")
    for each in found:
        rate = f"{each.sample_rate:g} Hz" if each.sample_rate else "no steady rate"
        say(
            f"{each.name}: {each.type}, {rate}, source id {each.source_id or 'none'} on {each.host}"
        )
        say(f"  {len(each.channels)} channels: {', '.join(each.channels)}")


def _source(
    stream: options.Stream = None,
    board: options.Board = None,
    board_address: options.BoardAddress = None,
    markers: Annotated[str | None, flag("NAME", "A marker stream.")] = None,
    source_id: Annotated[str | None, flag("ID", "A source id or host, if names collide.")] = None,
    rename: options.Rename = None,
    unit: options.Unit = None,
    sample_rate: options.SampleRate = None,
    replay: Annotated[
        bool, switch("--replay", "It is a recording, though it does not say so.")
    ] = False,
    silence: Annotated[
        float | None, flag("SECONDS", "When the signal is lost. Default: 0.5.")
    ] = None,
    decision_rate: options.DecisionRate = None,
    window: options.Window = None,
    policy: options.PolicyText = None,
) -> dict[str, Any]:
    """The flags of `attach` and `bridge`, which differ only in who reads the stream."""
    if bool(stream) == bool(board):
        raise typer.BadParameter("Give either --stream NAME or --board NAME.")
    return {
        "stream": stream,
        "board": board,
        "board_address": board_address,
        "markers": markers,
        "source_id": source_id,
        "rename": options.parse_renaming(rename),
        "unit": unit,
        "sample_rate": sample_rate,
        "replay": replay,
        "silence": silence,
        "decision_rate": decision_rate,
        "window": window,
        "policy": options.parse_policy(policy),
    }


@connects
@with_flags(_source)
def attach(settings: dict[str, Any], target: Target, json: options.Json = False) -> None:
    """Make the server pull an LSL stream or a board for a user."""
    with target.client() as client:
        info = client.attach(**settings)
    if json:
        say_json(info)
        return
    decoder = f"decoder {info.decoder_version}" if info.decoder_version else "no decoder"
    say(f"Attached {settings['stream'] or settings['board']} to {target.user}, on {decoder}.")
    if info.epoch_end is not None and not settings["markers"]:
        note("Warning: the decoder answers only markers, and no --markers stream was given.")


@connects
@with_flags(_source)
def bridge(settings: dict[str, Any], target: Target, json: options.Json = False) -> None:
    """Read an LSL stream or a board here, and send it to a server."""
    from bciserve import workflows

    show = say_json if json else say_live
    with contextlib.suppress(KeyboardInterrupt):
        workflows.bridge(**target.keywords, on_decision=show, **settings)


@connects
def detach(target: Target) -> None:
    """Stop pulling a user's LSL stream or board."""
    with target.client() as client:
        client.detach()
    say(f"Detached the stream of {target.user}.")


def contact(
    stream: options.Stream = None,
    board: options.Board = None,
    board_address: options.BoardAddress = None,
    rename: options.Rename = None,
    unit: options.Unit = None,
    user: Annotated[str | None, flag("NAME", "In place of either, this user's session.")] = None,
    server: options.ServerAddress = options.DEFAULT_SERVER,
    token: options.Token = None,
    ca: options.Authority = None,
    json: options.Json = False,
) -> None:
    """Judge each electrode's contact. It needs no decoder, and fails if one is bad."""
    from bciserve import workflows

    found = workflows.contact(
        stream,
        board=board,
        board_address=board_address,
        rename=options.parse_renaming(rename),
        unit=unit,
        user=user,
        server=server,
        token=token,
        ca=ca,
    )
    if json:
        say_json(found)
    else:
        rows = [[x.channel, x.level, f"{x.microvolts:.1f}", x.fault] for x in found]
        say_grid(["channel", "contact", "microvolts", "fault"], rows)
        for fault, advice in {x.fault: x.advice for x in found if x.fault}.items():
            say(f"{fault}: {advice}")
    if any(each.level == "bad" for each in found):
        raise typer.Exit(1)


@reads_recordings
def replay(
    reading: "ReadingSettings",
    recording: Path,
    name: StreamName = "replay",
    speed: options.Speed = "1",
    wait: Annotated[bool, typer.Option(help="Start only once something reads it.")] = True,
) -> None:
    """Play a recording as LSL streams."""
    from bciserve import lab, workflows

    signal = lab.read_recording(recording, **reading)
    workflows.replay(signal, name=name, speed=options.parse_speed(speed), wait=wait, on_step=note)


def simulate(
    name: StreamName = "simulated",
    seconds: Annotated[float, flag("S", "How long to play.")] = math.inf,
    seed: Annotated[int, flag("N", "Which simulated person.")] = 0,
    save: Annotated[Path | None, flag("FILE.fif", "Write a recording to train on instead.")] = None,
) -> None:
    """Play a simulated person as LSL streams."""
    from bciserve import workflows

    with contextlib.suppress(KeyboardInterrupt):
        workflows.simulate(name=name, seconds=seconds, seed=seed, save=save, on_step=note)
    if save:
        say(f"Wrote {save}, a simulated recording.")
