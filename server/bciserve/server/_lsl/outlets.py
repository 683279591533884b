"""LSL outlets with the metadata that recorders and games look for."""

from collections.abc import Mapping, Sequence
from typing import Any

import pylsl

from bciserve.v1 import decoding_pb2 as pb


def outlet(
    name: str,
    kind: str,
    labels: Sequence[str],
    *,
    unit: str | None,
    rate: float = 0.0,
    facts: Mapping[str, object],
    buffered: int = 360,
) -> Any:
    """Without a `unit`, it carries text."""
    # A source id that stays the same lets an inlet pick the stream up again after a restart.
    info = pylsl.StreamInfo(
        name, kind, len(labels), rate, "float32" if unit else "string", f"bciserve:{name}"
    )
    description = info.desc()
    channels = description.append_child("channels")
    for label in labels:
        channel = channels.append_child("channel")
        for key, value in (("label", label), ("type", kind), ("unit", unit or "")):
            channel.append_child_value(key, value)
    for key, fact in facts.items():
        description.append_child_value(
            key, str(fact).lower() if isinstance(fact, bool) else str(fact)
        )
    return pylsl.StreamOutlet(info, max_buffered=buffered)


class DecisionOutlets:
    """A user's probabilities and commands. They outlive a session, so a recorder keeps them."""

    def __init__(self, user: str) -> None:
        self._user = user
        self._shape: tuple[object, ...] = ()

    def open(self, opened: pb.Opened, *, replay: bool, simulated: bool) -> None:
        if (shape := (*opened.classes, opened.rest_class, replay, simulated)) == self._shape:
            return
        self._shape = shape
        # Few inlets read metadata. Under the live name, a replayed file could drive a chair.
        stem = f"bciserve-{self._user}" + (
            "-simulated" if simulated else "-replay" if replay else ""
        )
        facts = {
            "user": self._user,
            "rest_class": opened.rest_class,
            "replay": replay,
            "simulated": simulated,
        }
        self._probabilities = outlet(
            f"{stem}-probabilities",
            "Probabilities",
            opened.classes,
            unit="probability",
            facts=facts,
        )
        self._commands = outlet(f"{stem}-commands", "Markers", ["command"], unit=None, facts=facts)

    def publish(self, decision: pb.Decision) -> None:
        now = pylsl.local_clock()
        if decision.command:
            self._commands.push_sample([decision.command], now)
        self._probabilities.push_sample(list(decision.probabilities), now)
