"""From cues to a live decoder: record, train, compare, swap."""

import contextlib
import math
import random
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import grpc

from bciserve._common import InputError, as_classes, as_names, check_writable, listing
from bciserve.client import Client, ClientError
from bciserve.client._transport import DEFAULT_SERVER
from bciserve.engine import Decoder

from .._sources import SimulatedSource
from .cues import Cue, RemoteSubject, SimulatedSubject, balanced_order, recording, run_trials

if TYPE_CHECKING:
    from bciserve.lab import Recording, TrainingSettings

_FEWEST_TRIALS = 6
# It takes a person this long to take up a cue.
_REACTION = 0.5
_WINDOW = 2.0
_TRY_OUT_SECONDS = 6.0


@dataclass(frozen=True)
class Calibration:
    """What came of a calibration. Accuracies are from 0 to 1, on the same held-out trials.

    Attributes:
        version: The new decoder's.
        recording: The name of the recording on the server.
        trials: How many were held out.
        accuracy: The new decoder's.
        luck: Guessing passes this accuracy one time in twenty.
        live_accuracy: That of the decoder that was live, if it could be scored.
        fine_tuned: The new one started from the live one.
        pushed: It is live now.
        objection: Why it was not pushed, or was pushed only by force.
        simulated: The signal was from no person.
        commands: For the simulated person, what each intent gave once the decoder was live.
    """

    version: str
    recording: str
    trials: int
    accuracy: float
    luck: float
    live_accuracy: float | None
    fine_tuned: bool
    pushed: bool
    objection: str
    simulated: bool
    commands: tuple[tuple[str, tuple[str, ...]], ...] = ()


def calibrate(
    *,
    user: str,
    classes: Sequence[str],
    server: str = DEFAULT_SERVER,
    token: str | None = None,
    ca: str | PathLike[str] | None = None,
    trials: int = 15,
    seconds: float = 4.0,
    rest: str | None = None,
    model: str | None = None,
    frequencies: Sequence[float] | None = None,
    stream: str | None = None,
    simulate: bool = False,
    speed: float = 1.0,
    force: bool = False,
    out: str | PathLike[str] | None = None,
    seed: int | None = None,
    on_cue: Callable[[Cue], None] = lambda cue: None,
    on_step: Callable[[str], None] = lambda text: None,
) -> Calibration:
    """Cues and records trials, trains on two thirds, tests on the rest, and swaps the result in.

    The live decoder is fine-tuned, unless `model` or `frequencies` asks for a new one. The result
    is pushed if it beats chance and is no worse than the live one.

    Args:
        user: Whose session it is.
        server: Its gRPC address, as HOST:PORT.
        token: From `bciserve token`, if the server asks for one.
        ca: Turns TLS on. The PEM file of whoever signed the server's certificate, or "system".
        classes: What to cue, such as `["left", "right", "rest"]`.
        trials: How many of each class, from 6.
        seconds: How long each cue lasts.
        rest: The class that gives no command. By default, one called "rest".
        model: Train this model afresh.
        frequencies: The flickers of an SSVEP task, in Hz.
        stream: An LSL stream to attach. By default the signal is that of the user's session.
        simulate: Cue the simulated person.
        speed: For the simulated person, a multiple of real time, or `math.inf`.
        force: Push the result however it scores.
        out: Also keep the decoder as this file.
        seed: Fixes the order of the cues.
        on_cue: Is given each `Cue` to show.
        on_step: Is given a line of text at each step.

    Returns:
        The scores, and whether the decoder was pushed.

    Raises:
        InputError: An argument is impossible, or the signal does not come or stops.
        ClientError: The server refuses, or cannot be reached.
    """
    classes = as_names(classes)
    frequencies = None if frequencies is None else list(frequencies)
    _check(classes, trials, seconds, rest, model, simulate, stream, speed)
    from bciserve.lab import SimulatedPerson, read_recording

    chance, names = random.Random(seed), list[str]()
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        file = folder / "new.onnx" if out is None else check_writable(out)
        client = stack.enter_context(Client(server, user=user, token=token, ca=ca))
        expected = next((each.version for each in client.decoders() if each.active), "")
        live = None
        if expected:
            client.pull(folder / "live.onnx", expected)
            live = Decoder.load(folder / "live.onnx")

        source = None
        with recording(client, names):
            order = balanced_order(classes, trials, chance)
            if simulate:
                on_step("Simulating a person. The signal is simulated, and proves no accuracy.")
                source = SimulatedSource(SimulatedPerson(), client, speed)
                stack.enter_context(source.stream)
                run_trials(SimulatedSubject(source), order, seconds, chance, on_cue)
                _wait_for_server(client, source)
            else:
                if stream and not client.sessions():
                    client.attach(stream)
                (person := RemoteSubject(client)).wait_for_signal(on_step)
                run_trials(person, order, seconds, chance, on_cue)

        with source.playing() if source else contextlib.nullcontext():
            signal = read_recording(client.fetch_recording(folder, names[-1]))
            settings: TrainingSettings = {
                "classes": {name: name for name in classes},
                "rest": rest,
                "span": (_REACTION, seconds),
                "model": model,
                "frequencies": frequencies,
            }
            result = _train_and_compare(signal, settings, live, file, trials, on_step)
            result = replace(result, recording=names[-1])
            if force or not result.objection:
                _push(client, file, expected, result.version)
                result = replace(result, pushed=True)
        if source and result.pushed:
            on_step("Trying the new decoder in the live session.")
            return replace(result, commands=_try_out(source, classes))
    return result


def _check(
    classes: Sequence[str],
    trials: int,
    seconds: float,
    rest: str | None,
    model: str | None,
    simulate: bool,
    stream: str | None,
    speed: float,
) -> None:
    """Now, and not after someone has sat through the cues."""
    from bciserve.lab._data import INTENTS
    from bciserve.lab._training import choose_model

    if not 2 <= len(set(classes)) == len(classes):
        raise InputError("Calibration needs two or more classes. Give --classes left,right,rest.")
    if not all(0 < len(name) <= 100 and name.isprintable() for name in classes):
        raise InputError("A class needs a printable name of 1 to 100 characters.")
    if rest is not None and rest not in classes:
        raise InputError(f"The rest class {rest!r} is no class. Use one of {listing(classes)}.")
    if trials < _FEWEST_TRIALS or not 1 <= seconds <= 60:
        raise InputError(
            f"Those trials are impossible. Give --trials from {_FEWEST_TRIALS}, "
            "and --seconds from 1 to 60."
        )
    if choose_model(model)[1].kind == "epoch":
        raise InputError(
            f"{model} needs markers from a stimulus program. Record, then use `train`."
        )
    if simulate and (stream or not set(classes) <= set(INTENTS)):
        raise InputError(
            f"The simulated person takes no --stream, and imagines {listing(INTENTS)}."
        )
    if not speed > 0 or (speed != 1 and not simulate):
        raise InputError("Only --simulate takes a --speed, which is above 0, or max.")


def _wait_for_server(client: Client, source: SimulatedSource) -> None:
    source.stream.flush()
    while any(each.sample_index < source.position for each in client.sessions()):
        time.sleep(0.05)


def _train_and_compare(
    signal: "Recording",
    settings: "TrainingSettings",
    live: Decoder | None,
    file: Path,
    rounds: int,
    on_step: Callable[[str], None],
) -> Calibration:
    from bciserve.lab import evaluate, train

    classes = as_classes(settings["classes"])
    cued = replace(signal, events=tuple(each for each in signal.events if each.name in classes))
    training, held_out = cued.split(1 - math.ceil(rounds / 3) / rounds)
    assert settings["span"]
    at = min(settings["span"][1], _REACTION + _WINDOW + 0.5)
    live_accuracy = new = None
    if live and live.manifest.kind != "epoch" and set(classes) <= set(live.manifest.classes):
        try:
            live_accuracy = evaluate(live, [held_out], classes=classes, at=at).accuracy
            if not (settings["model"] or settings["frequencies"]):
                on_step(f"Fine-tuning {live.version}.")
                new = train([training], out=file, **settings | {"base": live})
        except InputError as error:
            on_step(f"The live decoder cannot be used as a base. {error}")
    fine_tuned = new is not None
    if new is None:
        on_step("Training a new decoder.")
        new = train([training], out=file, **settings)

    score, objection = evaluate(new, [held_out], at=at), ""
    if score.accuracy <= score.luck:
        objection = "It does not beat chance."
    elif live and live_accuracy is None:
        objection = "The live decoder cannot be scored on these trials, to compare with."
    elif live_accuracy is not None and score.accuracy < live_accuracy:
        objection = "It is worse than the live decoder."
    return Calibration(
        version=new.version,
        recording="",
        trials=score.trials,
        accuracy=score.accuracy,
        luck=score.luck,
        live_accuracy=live_accuracy,
        fine_tuned=fine_tuned,
        pushed=False,
        objection=objection,
        simulated=signal.simulated,
    )


def _push(client: Client, file: Path, expected: str, version: str) -> None:
    try:
        client.push(file, expect=expected)
    except ClientError as error:
        if error.code not in (grpc.StatusCode.ABORTED, grpc.StatusCode.FAILED_PRECONDITION):
            raise
        client.push(file, activate=False)
        raise ClientError(
            f"{error} The new decoder is stored as {version}, for `bciserve activate`.", error.code
        ) from None


def _try_out(
    source: SimulatedSource, classes: Sequence[str]
) -> tuple[tuple[str, tuple[str, ...]], ...]:
    spans, decisions = [], []
    for name in classes:
        for source.person.intent, seconds in (("rest", _WINDOW), (name, _TRY_OUT_SECONDS)):
            start = source.position
            for _ in range(round(4 * seconds)):
                source.play(0.25)
                decisions += source.stream.poll()
        spans.append((name, range(start, source.position)))
    source.stream.finish()
    given = [each for each in (*decisions, *source.stream) if each.command]
    return tuple(
        (name, tuple(each.command for each in given if each.sample_index in span))
        for name, span in spans
    )
