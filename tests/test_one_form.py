"""A decision and a policy each have several copies, as every client stands alone. They agree."""

import dataclasses
import re
from pathlib import Path

import pytest

from bciserve import client, engine
from bciserve._common.schema import subclasses
from bciserve.client._messages.policies import KINDS
from bciserve.engine._decisions.policy import Policy
from bciserve.server._session.session_output import SessionOutput
from bciserve.server._session.watchers import Watchers
from bciserve.server._shared.metrics import Metrics
from bciserve.v1 import decoding_pb2 as pb

CLIENTS = Path(__file__).parents[1] / "clients"
WEB = (CLIENTS / "web" / "bciserve.js").read_text("utf-8")
ON_THE_WIRE = set(pb.Decision.DESCRIPTOR.fields_by_name)


def names(cls):
    return {each.name for each in dataclasses.fields(cls)}


def snake(name):
    return re.sub(r"(?<=.)([A-Z])", r"_\1", name).lower()


def test_the_statuses_are_the_protocols():
    assert {f"STATUS_{each.name}" for each in engine.Status} == set(pb.Status.keys()[1:])


def test_every_field_of_a_decision_reaches_the_python_client():
    assert names(client.Decision) - ON_THE_WIRE == {"received_at", "expires_at", "expired"}
    assert ON_THE_WIRE - names(engine.Decision) == {
        *("timestamp", "sent_at", "dropped", "replay", "simulated")
    }
    made = engine.Decision(
        *(1, 2, engine.Status.OK, "a", (0.75, 0.25), "a", "v", 0.5, "why", "m", 3, (1, 0)),
        *({"C3": "x"}, {"A": 0.5}, True),
    )
    assert all(dataclasses.astuple(made)), "a new field needs a value here"
    output, sent = SessionOutput(pb.Open(sample_rate=1), None, Watchers([]), Metrics()), []
    output.responses.put = sent.append
    output.send(made)
    received = client.Decision._from_message(pb.DecodeResponse.FromString(sent[0]).decision, 0)
    assert {name: getattr(received, name) for name in names(made)} == dataclasses.asdict(made)


def test_the_other_clients_decisions_have_only_the_protocols_fields():
    typedef = WEB.partition("{object} Decision")[2].partition("*/")[0]
    web = {snake(name) for name in re.findall(r"@property \{.*\} (\w+)", typedef)}
    source = (CLIENTS / "unity" / "BciServe.cs").read_text("utf-8")
    body = source.partition("class Decision")[2].partition("\n    }")[0]
    unity = {snake(name) for name in re.findall(r'Name = "(\w+)"', body)}
    assert {"command", "status", "valid_for"} <= unity <= ON_THE_WIRE
    assert {"command", "status", "faults"} <= web <= ON_THE_WIRE | {"age", "expired"}


@pytest.mark.parametrize("policy", subclasses(Policy), ids=lambda each: each.__name__)
def test_a_policy_has_the_same_fields_everywhere(policy):
    kind, fields = policy().type, set(policy.model_fields) - {"type"}
    assert set(pb.Settings.DESCRIPTOR.fields_by_name[kind].message_type.fields_by_name) == fields
    assert (KINDS[kind].__name__, names(KINDS[kind])) == (policy.__name__, fields)
    web = {snake(name): text for text, name in re.findall(r"\{\{(.*)\}\} \[(\w+)\]", WEB)}
    assert set(map(snake, re.findall(r"(\w+)\?:", web[kind]))) == fields


def test_the_engine_has_each_policy_of_the_protocol():
    on_the_wire = {each.name for each in pb.Settings.DESCRIPTOR.oneofs_by_name["policy"].fields}
    assert {each().type for each in subclasses(Policy)} == on_the_wire == set(KINDS)
