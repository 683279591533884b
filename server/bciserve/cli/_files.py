"""The commands that work on files, with no server."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

from . import _options as options
from ._options import parse_classes, parse_names, parse_pairs, parse_range
from ._output import note, progress_bar, say, say_decision, say_json, say_table

DecoderFile = Annotated[Path, typer.Argument(help="A decoder file, .onnx.")]
Recordings = Annotated[list[Path], typer.Argument(help="EEG files, such as EDF or FIF.")]


def inspect(file: Path, json: options.Json = False) -> None:
    """Describe a recording or a decoder."""
    from bciserve import workflows

    facts = workflows.inspect(file)
    if json:
        say_json(facts)
        return
    rows = {
        "channels": f"{len(facts['channels'])}: {', '.join(facts['channels'])}",
        "sample rate": f"{facts['sample_rate']:g} Hz",
    }
    if facts["type"] == "decoder":
        say_table(_decoder_rows(facts) | rows)
    else:
        say_table(rows | _recording_rows(facts))


def _recording_rows(recording: dict[str, Any]) -> dict[str, str]:
    events = ", ".join(f"{name} ({count})" for name, count in recording["events"].items())
    return {
        "not EEG": ", ".join(recording["not_eeg"]) or "none",
        "duration": f"{recording['duration']:g} s",
        "events": events or "none",
    }


def _decoder_rows(decoder: dict[str, Any]) -> dict[str, str]:
    origin, score = decoder["provenance"], decoder["provenance"]["held_out"]
    return {
        "version": decoder["version"],
        "model": f"{origin['model']} ({decoder['kind']})",
        "classes": ", ".join(decoder["classes"]),
        "rest class": decoder["rest"] or "none",
        "decisions": f"{decoder['decision_rate']:g} a second, from {decoder['window']:g} s",
        "trained on": "simulated signals" if origin["simulated"] else "recordings",
        "held out": f"{score['accuracy']:.1%} of {score['trials']} trials" if score else "unknown",
    }


def train(
    recordings: Recordings,
    classes: Annotated[
        str, typer.Option(metavar="EVENT=CLASS,...", help="The events that mark each class.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE.onnx", help="Where to write the decoder.")],
    model: options.ModelName = "riemann",
    span: options.Span = "0.5:2.5",
    window: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The evidence behind a decision. Default: 2."),
    ] = None,
    band: Annotated[
        str | None, typer.Option(metavar="LOW:HIGH", help="The pass band in Hz. Default: 8:30.")
    ] = None,
    rest: options.Rest = None,
    channels: Annotated[
        str | None, typer.Option(metavar="NAME,...", help="Default: every EEG channel.")
    ] = None,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="One of the model's own, like readout=qda."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, metavar="N")] = 0,
) -> None:
    """Train a decoder on labelled recordings, and export it."""
    from bciserve import lab

    with progress_bar("Training") as progress:
        decoder = lab.train(
            recordings,
            classes=parse_classes(classes),
            out=out,
            model=model,
            span=parse_range(span, "--span"),
            window=window,
            band=None if band is None else parse_range(band, "--band"),
            rest=rest,
            channels=None if channels is None else parse_names(channels),
            options=parse_pairs(option or [], "--option", "KEY=VALUE"),
            seed=seed,
            progress=progress,
        )
    say(f"Wrote {out}, version {decoder.version}.")
    if score := decoder.manifest.provenance.held_out:
        say(f"Held-out accuracy: {score.accuracy:.1%} of {score.trials} trials.")


def evaluate(
    decoder: DecoderFile,
    recordings: Recordings,
    at: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="When a trial is scored. Default: the span's end."),
    ] = None,
    respond: Annotated[
        str | None,
        typer.Option(
            metavar="FROM:TO", help="When a command counts. Default: the span, and 1.5 s more."
        ),
    ] = None,
    classes: Annotated[
        str | None,
        typer.Option(metavar="EVENT=CLASS,...", help="If the events differ from training."),
    ] = None,
    json: options.Json = False,
) -> None:
    """Score a decoder on recordings that it has not seen."""
    from bciserve import lab

    result = lab.evaluate(
        decoder,
        recordings,
        classes=None if classes is None else parse_classes(classes),
        at=at,
        respond=None if respond is None else parse_range(respond, "--respond"),
    )
    for warning in result.warnings:
        note(f"Warning: {warning}")
    if json:
        say_json(result)
        return
    figures = [
        ("trials", result.trials, "{}"),
        ("withheld", result.withheld, "{}"),
        ("accuracy", result.accuracy, "{:.1%}"),
        ("AUC", result.auc, "{:.3f}"),
        ("right commands", result.control.hits, "{:.1%} of task trials"),
        ("wrong commands", result.control.wrong, "{:.1%} of task trials"),
        ("false commands", result.control.false_per_minute, "{:.2f} a minute of rest"),
        ("median delay", result.control.median_delay, "{:.2f} s"),
    ]
    say_table({name: "not measured" if x is None else form.format(x) for name, x, form in figures})


def decode(
    decoder: DecoderFile,
    recording: Path,
    decision_rate: options.DecisionRate = None,
    window: options.Window = None,
    json: options.Json = False,
) -> None:
    """Print the decisions for a recording, with no server."""
    from bciserve import engine, lab

    loaded = engine.Decoder.load(decoder)
    signal = lab.read_recording(recording)
    for decision in lab.decode(loaded, signal, decision_rate=decision_rate, window=window):
        if json:
            # A recording's clock is its own: seconds from its first sample.
            stamp = (decision.sample_index - 1) / signal.sample_rate
            say_json(dataclasses.asdict(decision) | {"timestamp": stamp, "replay": True})
        else:
            say_decision(decision, signal.sample_rate)
