import json
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from bciserve.lab import decode
from support import assert_same_decisions

HERE = Path(__file__).parent
PROTO = HERE.parents[1] / "proto" / "bciserve" / "v1" / "decoding.proto"


@pytest.mark.skipif(not (HERE / "node_modules").exists(), reason="needs `npm ci` in tests/node")
def test_grpc_js_gets_the_decisions_of_decode(server, user, files, unseen, tmp_path):
    unseen.samples.astype("<f4").tofile(tmp_path / "samples")
    source = {"channels": unseen.channels, "sample_rate": unseen.sample_rate, "replay": True}
    arguments = [PROTO, server, user, json.dumps(source), tmp_path / "samples"]
    output = subprocess.check_output(["node", HERE / "decode.js", *arguments], timeout=60)
    decisions = [SimpleNamespace(**json.loads(line)) for line in output.splitlines()]
    for each in decisions:
        each.status = each.status.removeprefix("STATUS_").lower()
    assert_same_decisions(decisions, decode(files["stream"], unseen))
