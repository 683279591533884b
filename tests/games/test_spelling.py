"""A simulated person spells through a real server, with each client as source and as watcher."""

import itertools
import queue
import time

import pytest

from bciserve import lab, workflows
from bciserve.client import Client, ClientError
from bciserve.server import Tokens
from spelling import RATE, WORD, amplified, follow
from support import (
    LEFT,
    LETTERS,
    LINES,
    TOY,
    ServerThread,
    eventually,
    flash_toy,
    sending,
    stock,
    toy_file,
    wait_for,
)

pytestmark = pytest.mark.end_to_end

PAGE = """async ([server, user, letters, lines]) => {
  const { Watch } = await import("/bciserve.js");
  const watch = new Watch({ server, user, onDecision(each) {
    if (each.command) console.log(`pick ${each.command}`);
    if (each.choiceEnded) watch.offer(letters);
  } });
  watch.offer(letters);
  let count = 0;
  setInterval(() => {
    const line = lines[count++ % lines.length];
    watch.flash([...line]);
    console.log(`flash ${line}`);
  }, 125);
}"""


@pytest.fixture
def person(speller_client):
    source = lab.SimulatedPerson.channels, RATE
    with (
        speller_client.open(*source, silence=30, simulated=True) as stream,
        amplified(stream.send) as made,
    ):
        yield made


def python_speller(caller, reader):
    caller.offer(LETTERS)
    for line in itertools.islice(itertools.cycle(LINES), 600):
        caller.flash(list(line))
        yield f"flash {line}"
        time.sleep(0.125)
        for each in reader.poll():
            if each.command:
                yield f"pick {each.command}"
                caller.offer(LETTERS)


def test_from_python_as_the_source_and_the_recording_spells_it_again(
    speller, speller_client, tmp_path
):
    (made := lab.SimulatedPerson(RATE)).read(4000)
    speller_client.start_recording()
    with speller_client.open(made.channels, RATE, replay=True) as stream:
        stream.send(made.read(3 * RATE))
        for made.attended in WORD:
            stream.offer(["a, [b] c=%", *LETTERS], 0.995, priors=[2] + [1] * 9, most_flashes=99)
            for line in LINES * 10:
                stream.flash(list(line))
                made.flash(list(line))
                stream.send(made.read(16))
            stream.send(made.read(RATE))
        stream.finish()
        live = list(stream)
    speller_client.stop_recording()
    again = lab.decode(speller, header := speller_client.fetch_recording(tmp_path))
    assert workflows.inspect(header)["events"] == {"bci:flash": 120, "bci:offer": 2}
    assert "".join(each.command for each in live) == WORD
    assert [(x.command, x.choices) for x in again] == [
        (x.command, pytest.approx(x.choices)) for x in live
    ]


def test_from_python_as_a_watcher(speller_client, person):
    with speller_client.watch() as watch:
        assert follow(person, python_speller(speller_client, watch)) == WORD


def test_from_a_browser_as_a_watcher(page, http, speller_client, person):
    lines = queue.SimpleQueue()
    page.goto(f"http://{http}/livez")
    page.on("console", lambda message: message.type == "log" and lines.put(message.text))
    page.evaluate(PAGE, [f"http://{http}", speller_client.name, LETTERS, LINES])

    def logged():
        while True:
            page.wait_for_timeout(2)
            while not lines.empty():
                yield lines.get()

    assert follow(person, logged()) == WORD


def test_from_csharp_as_a_watcher(game, http, speller_client, person):
    with game(http, speller_client.name, "spell") as process:
        assert follow(person, process.stdout) == WORD


@pytest.mark.parametrize("language", ["browser", "csharp"])
def test_a_client_that_is_the_source_counts_its_flashes_in_samples(request, http, player, language):
    player.push(flash_toy())
    if language == "csharp":
        with request.getfixturevalue("game")(http, player.name, "choose") as process:
            assert process.stdout.readline() == "pick yes\n"
        return
    page = request.getfixturevalue("page")
    page.goto(f"http://{http}/livez")
    script = """async ([server, user]) => {
      const { Stream } = await import("/bciserve.js");
      return new Promise((onCommand) => {
        const source = { channels: ["C3", "C4", "Cz"], sampleRate: 100, silence: 30 };
        const stream = new Stream({ server, user, onCommand }, source);
        stream.offer(["no", "yes"], { confidence: 0.9, priors: [1, 1], mostFlashes: 500 });
        setInterval(() => {
          stream.flash(["yes"]);
          stream.send([[0, 5, 0], ...Array(9).fill([5, 0, 0])]);
        }, 20);
      });
    }"""
    assert page.evaluate(script, [f"http://{http}", player.name]) == "yes"


def test_a_watchers_time_becomes_the_sample_of_that_moment(player):
    with player.open(*TOY, silence=30) as stream:
        began = time.monotonic()
        with sending(stream, [LEFT] * 10):
            wait_for(stream, lambda each: each.sample_index >= 150)
            found = [player.mark("cue", began + seconds) for seconds in (0.33, 1.0, 2.5)]
        assert found == pytest.approx([33, 100, 250], abs=2)
        with pytest.raises(ClientError, match="one clock"):
            player.mark("cue", time.time())


def test_a_watcher_needs_the_right_to_stream_before_it_may_flash(page, tmp_path):
    store = stock(tmp_path, toy_file(), "ann")
    token = Tokens(store).create("viewer", watch=["ann"])
    script = """async ([server, token]) => {
      const { Watch } = await import("/bciserve.js");
      return new Promise((done) => {
        const onError = (error) => done(error.code);
        new Watch({ server, token, user: "ann", onError }).offer(["a", "b"]);
      });
    }"""
    with ServerThread(store=store, http="127.0.0.1:0") as server:
        page.goto(f"http://{server.http}/livez")
        assert page.evaluate(script, [f"http://{server.http}", token]) == "PERMISSION_DENIED"
        with (
            Client(server.address, user="ann", token=token) as client,
            pytest.raises(ClientError, match="--stream"),
        ):
            client.flash(["a"])


def test_the_browsers_axis_follows_and_expires(page, http, player):
    page.goto(f"http://{http}/livez")
    script = """async ([server, user]) => {
      const { Watch } = await import("/bciserve.js");
      window.axis = new Watch({ server, user }).axis("left", "right");
    }"""
    page.evaluate(script, [f"http://{http}", player.name])
    with player.open(*TOY, silence=30) as stream:
        with sending(stream, [LEFT] * 10):
            eventually(lambda: page.evaluate("() => axis.value") < -0.9)
        eventually(lambda: page.evaluate("() => axis.value") == 0)


def test_the_csharp_axis_follows_and_expires(game, http, player):
    with player.open(*TOY, silence=30) as stream, game(http, player.name, "axis") as process:
        with sending(stream, [LEFT] * 10):
            assert any(int(line) < -90 for line in process.stdout)
        assert "0\n" in process.stdout
