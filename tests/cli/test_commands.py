import io
import json
import logging
import re
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import mne
import pytest

from bciserve.cli._app import main
from support import assert_same_decisions

COMMAND = [sys.executable, "-m", "bciserve.cli"]


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging, "basicConfig", lambda **_: None)  # pytest has its own

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["bciserve", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=ending.value.code, out=out, err=err)

    return run


@pytest.fixture(scope="module")
def saved(recordings, tmp_path_factory):
    paths = [tmp_path_factory.mktemp("saved") / f"{name}_raw.fif" for name in ("first", "second")]
    for recording, path in zip(recordings, paths, strict=True):
        info = mne.create_info(list(recording.channels), recording.sample_rate, "eeg")
        raw = mne.io.RawArray(recording.samples.T * 1e-6, info, verbose="error")
        names, indices = zip(*recording.events, strict=True)
        onsets = [index / recording.sample_rate for index in indices]
        raw.set_annotations(mne.Annotations(onsets, 0, names)).save(path, verbose="error")
    return paths


def decisions(result):
    assert result.code == 0, result.err
    return [SimpleNamespace(**json.loads(line)) for line in result.out.splitlines()]


def test_train_inspect_evaluate(run, saved):
    classes = "left=a,right=b,rest"
    arguments = [
        "--classes",
        classes,
        "--model",
        "riemann",
        "--channels",
        "c3,c4",
        "--out",
        "d.onnx",
    ]
    assert "Wrote d.onnx" in run("train", saved[0], *arguments).out
    decoder = json.loads(run("inspect", "d.onnx", "--json").out)
    assert (decoder["classes"], decoder["channels"]) == (["a", "b", "rest"], ["C3", "C4"])
    score = json.loads(run("evaluate", "d.onnx", saved[1], "--json").out)
    assert score["trials"] == 9
    assert min(score["accuracy"], score["auc"]) > 0.7
    assert {"hits", "wrong", "false_per_minute", "median_delay"} <= set(score["control"])
    assert re.search(r"accuracy +\d+\.\d%", run("evaluate", "d.onnx", saved[1]).out)


def test_inspect_a_recording(run, saved):
    facts = json.loads(run("inspect", saved[1], "--json").out)
    assert (len(facts["channels"]), facts["sample_rate"], facts["duration"]) == (18, 128, 48)
    assert facts["events"] == {"left": 3, "rest": 3, "right": 3}


@pytest.mark.parametrize("extra", [[], ["--chunk", "7"], ["--chunk", "5000"]])
def test_stream_equals_decode(run, saved, files, server, user, extra):
    target = ["--user", user, "--server", server]
    assert run("push", files["window"], *target).code == 0
    streamed = decisions(run("stream", saved[1], *target, "--speed", "max", "--json", *extra))
    assert_same_decisions(streamed, decisions(run("decode", files["window"], saved[1], "--json")))
    assert all(each.replay for each in streamed)


def test_stream_and_decode_end_with_what_evaluate_counts(run, saved, files, server, user):
    run("push", files["window"], "--user", user, "--server", server)
    streamed = run("stream", saved[1], "--user", user, "--server", server, "--speed", "max")
    decoded = run("decode", files["window"], saved[1])
    assert streamed.err == decoded.err
    rows = dict(line.split(None, 1) for line in decoded.err.strip().splitlines())
    control = json.loads(run("evaluate", files["window"], saved[1], "--json").out)["control"]
    assert rows["commands"].startswith(f"{decoded.out.count('command: ')} in 48 s, ")
    assert rows["trials"].startswith("6 with a task, 3 of rest; a command counts 0.5 to 4 s")
    assert rows["hits"].startswith(f"{round(6 * control['hits'])} ({control['hits']:.0%}), after")
    assert rows["wrong"].startswith(f"{round(6 * control['wrong'])} (")
    assert rows["false"].startswith(f"{round(control['false_per_minute'] * 10.5 / 60)} in ")
    assert "% ok, " in rows["statuses"]

    swapped = run("decode", files["window"], saved[1], "--classes", "left=right,right=left")
    assert "\nhits      0 (0%)\n" in swapped.err
    assert "--classes" in run("decode", files["window"], saved[1], "--classes", "x=left").err


def test_a_real_recording_end_to_end(run, data, server, user):
    first, second, third = (data / f"imagery/S002/S002R{n:02}.edf" for n in (4, 8, 12))
    task = ["--classes", "T1=left,T2=right", "--span", "0.5:2.5", "--model", "ernn"]
    assert run("train", first, second, *task, "--option", "updates=50", "--out", "a.onnx").code == 0
    assert run("push", "a.onnx", "--user", user, "--server", server).code == 0
    streamed = run("stream", third, "--user", user, "--server", server, "--speed", "max", "--json")
    assert_same_decisions(decisions(streamed), decisions(run("decode", "a.onnx", third, "--json")))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("inspect absent.edf", "absent.edf does not exist"),
        ("inspect junk.edf", "not that of an EDF"),
        ("decode junk.edf {recording}", "junk.edf is not a usable decoder"),
        ("decode {decoder} {recording} --decision-rate 999", "999 Hz is impossible"),
        ("decode {decoder} {recording} --classes left=up", "no class 'up'"),
        ("starter --flicker a=13,b=26 --channels O1 --sample-rate 256 --out s", "would do"),
        ("push junk.edf --user ann --server {server}", "not a usable decoder"),
        ("stream {recording} --user nobody --server {server}", "'nobody' has no decoder"),
        ("train {recording} --classes T1=a,T2=b --out d.onnx", "events present are"),
        ("train {recording} --classes left,right --out no/d.onnx", "Cannot write no"),
        ("serve --store store --grpc {server}", "port is taken"),
        ("serve --store store --grpc 50051", "is no address"),
    ],
)
def test_bad_input_gets_one_line_and_an_exit_code(run, saved, files, server, arguments, message):
    Path("junk.edf").write_text("neither a recording nor a decoder")
    names = {"recording": saved[1], "decoder": files["stream"], "server": server}
    result = run(*(word.format(**names) for word in arguments.split()))
    assert (result.code, result.out) == (1, "")
    [line] = result.err.splitlines()
    assert message in line


@pytest.mark.end_to_end
def test_serve_needs_no_lab_library_and_stops_on_a_signal(tmp_path):
    arguments = ["serve", "--store", tmp_path, "--grpc", "127.0.0.1:0"]
    traced = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    with subprocess.Popen(traced, stderr=subprocess.PIPE, text=True) as process:
        imported = set()
        for line in process.stderr:
            if "Serving gRPC on 127.0.0.1" in line:
                break
            imported.add(line.rpartition("|")[2].strip())
        process.send_signal(signal.SIGTERM)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 0
    assert imported & {"onnxruntime", "torch", "mne", "sklearn"} == {"onnxruntime"}


@pytest.mark.end_to_end
def test_pretrain_fine_tune_and_report(run, saved):
    task = ["--classes", "left,right", "--model", "psd-lda", "--channels", "C3,Cz,C4"]
    pretrained = run("pretrain", *(path.parent for path in saved), *task, "--out", "base.onnx")
    assert "Held out by person" in pretrained.out
    assert (
        "Held out by trial" in run("train", saved[0], "--from", "base.onnx", "--out", "a.onnx").out
    )
    recentred = run("train", saved[0], "--from", "base.onnx", "--no-labels", "--out", "b.onnx")
    assert "no labels" in recentred.out
    assert "bits a minute" in run("evaluate", "b.onnx", saved[1], "--report", "b.html").out
    assert "Linear weights" in Path("b.html").read_text("utf-8")


@pytest.mark.end_to_end
def test_real_epochs_end_to_end(run, data, server, user):
    *training, test = sorted((data / "erp/p300").glob("*.csv"))[:3]
    assert (
        run("train", *training, "--classes", "1=rest,2=target", "--epochs", "--out", "a.onnx").code
        == 0
    )
    score = json.loads(run("evaluate", "a.onnx", test, "--json").out)
    assert score["auc"] > 0.6
    assert run("push", "a.onnx", "--user", user, "--server", server).code == 0
    streamed = decisions(
        run("stream", test, "--user", user, "--server", server, "--speed", "max", "--json")
    )
    assert_same_decisions(streamed, decisions(run("decode", "a.onnx", test, "--json")))
    assert [each.marker_index / 256 for each in streamed] == [
        x["onset"] for x in score["predictions"]
    ]


def test_versions_and_recordings_from_the_command_line(run, server, files, saved):
    at = ["--user", "by-hand", "--server", server]
    for file in files.values():
        assert run("push", file, *at).code == 0
    first, second = (each["version"] for each in json.loads(run("decoders", *at, "--json").out))
    assert f"{second} (active)" in run("decoders", *at).out
    assert "Someone has changed it" in run("activate", first, "--expect", "none", *at).err
    assert first in run("rollback", "--expect", second, *at).out
    run("pull", "--out", "copy.onnx", *at)
    assert Path("copy.onnx").read_bytes() == files["stream"].read_bytes()

    run("record", "start", *at)
    run("stream", saved[1], "--speed", "max", *at)
    [made] = json.loads(run("record", "stop", "--json", *at).out)
    assert made["name"] in run("record", "list", *at).out
    copy = json.loads(run("inspect", run("record", "fetch", *at).out.strip(), "--json").out)
    assert copy["events"] == json.loads(run("inspect", saved[1], "--json").out)["events"]


def test_delete_asks_first_and_says_what_it_removed(run, server, files, monkeypatch, caplog):
    target = "--server", server, "--user", "leaver"
    version = re.search(r"version (\w+)", run("push", files["window"], *target).out)[1]
    assert "'leaver' is a new user" in caplog.text
    for answer in ("", "n\n"):
        monkeypatch.setattr(sys, "stdin", io.StringIO(answer))
        refused = run("delete", *target)
        assert (refused.code, version in refused.err, "Nothing was" in refused.err) == (
            1,
            True,
            True,
        )
    assert re.search(rf"decoders +1 \({version}\)", run("delete", *target, "--yes").out)
    assert "There is no user 'leaver'" in run("delete", *target, "--yes").err
