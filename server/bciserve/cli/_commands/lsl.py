"""The commands for Lab Streaming Layer."""

import contextlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .._support import (
    Target,
    connects,
    note,
    options,
    parse_renaming,
    parse_speed,
    reads_recordings,
    say,
    say_json,
    say_live,
)

if TYPE_CHECKING:
    from bciserve.lab import ReadingSettings

StreamName = Annotated[str, typer.Option(metavar="NAME", help="Its markers go in NAME-markers.")]


def streams(
    seconds: Annotated[float, typer.Option(metavar="S", help="How long to search.")] = 1.0,
    json: options.Json = False,
) -> None:
    """List the LSL streams on the network."""
    from bciserve import workflows

    found = workflows.streams(seconds)
    if json:
        say_json(found)
        return
    if not found:
        note("No LSL stream is in sight. docs/lsl.md says what can hide one.")
    for each in found:
        rate = f"{each.sample_rate:g} Hz" if each.sample_rate else "no steady rate"
        say(
            f"{each.name}: {each.type}, {rate}, source id {each.source_id or 'none'} on {each.host}"
        )
        say(f"  {len(each.channels)} channels: {', '.join(each.channels)}")


def _with_source(run: Callable[[Target, dict[str, Any], bool], None]) -> Callable[..., None]:
    """`attach` and `bridge` differ only in who reads the stream."""

    def command(
        target: Target,
        stream: Annotated[str, typer.Option(metavar="NAME", help="The EEG stream.")],
        markers: Annotated[
            str | None, typer.Option(metavar="NAME", help="A marker stream.")
        ] = None,
        source_id: Annotated[
            str | None, typer.Option(metavar="ID", help="A source id or host, if names collide.")
        ] = None,
        rename: options.Rename = None,
        unit: options.Unit = None,
        sample_rate: options.SampleRate = None,
        replay: Annotated[
            bool, typer.Option("--replay", help="It is a recording, though it does not say so.")
        ] = False,
        silence: Annotated[
            float | None,
            typer.Option(metavar="SECONDS", help="When the signal is lost. Default: 0.5."),
        ] = None,
        decision_rate: options.DecisionRate = None,
        window: options.Window = None,
        policy: options.PolicyText = None,
        json: options.Json = False,
    ) -> None:
        settings = {
            "stream": stream,
            "markers": markers,
            "source_id": source_id,
            "rename": parse_renaming(rename),
            "unit": unit,
            "sample_rate": sample_rate,
            "replay": replay,
            "silence": silence,
            "decision_rate": decision_rate,
            "window": window,
            "policy": options.parse_policy(policy),
        }
        run(target, settings, json)

    command.__name__, command.__doc__ = run.__name__, run.__doc__
    return connects(command)


@_with_source
def attach(target: Target, settings: dict[str, Any], json: bool) -> None:
    """Make the server pull an LSL stream for a user."""
    with target.client() as client:
        info = client.attach(**settings)
    if json:
        say_json(info)
        return
    decoder = f"decoder {info.decoder_version}" if info.decoder_version else "no decoder"
    say(f"Attached {settings['stream']} to {target.user}, on {decoder}.")
    if info.epoch_end is not None and not settings["markers"]:
        note("Warning: the decoder answers only markers, and no --markers stream was given.")


@_with_source
def bridge(target: Target, settings: dict[str, Any], json: bool) -> None:
    """Read an LSL stream here, and send it to a server."""
    from bciserve import workflows

    show = say_json if json else say_live
    with contextlib.suppress(KeyboardInterrupt):
        workflows.bridge(**target.keywords, on_decision=show, **settings)


@connects
def detach(target: Target) -> None:
    """Stop pulling a user's LSL stream."""
    with target.client() as client:
        client.detach()
    say(f"Detached the stream of {target.user}.")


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
    workflows.replay(signal, name=name, speed=parse_speed(speed), wait=wait, on_step=note)


def simulate(
    name: StreamName = "simulated",
    seconds: Annotated[float, typer.Option(metavar="S", help="How long to play.")] = math.inf,
    seed: Annotated[int, typer.Option(metavar="N", help="Which simulated person.")] = 0,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE.fif", help="Write a recording to train on instead.")
    ] = None,
) -> None:
    """Play a simulated person as LSL streams."""
    from bciserve import workflows

    with contextlib.suppress(KeyboardInterrupt):
        workflows.simulate(name=name, seconds=seconds, seed=seed, save=save, on_step=note)
    if save:
        say(f"Wrote {save}, a simulated recording.")
