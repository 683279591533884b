import contextlib
import shutil
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).parents[2]
_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on the PATH")
    expect.set_options(timeout=30_000)
    with sync_playwright() as driver:
        yield (launched := driver.chromium.launch(executable_path=chromium, args=_QUIET))
        launched.close()


@pytest.fixture
def page(browser):
    """The test fails if one of its scripts does."""
    errors, opened = [], browser.new_page()
    opened.on("pageerror", lambda error: errors.append(error))
    yield opened
    opened.close()
    assert not errors


@pytest.fixture(scope="module")
def game(tmp_path_factory):
    if not shutil.which("mcs"):
        pytest.skip("needs Mono's compiler, mcs")
    program = tmp_path_factory.mktemp("mono") / "game.exe"
    sources = ROOT / "clients" / "unity" / "BciServe.cs", Path(__file__).with_name("Game.cs")
    flags = "-warnaserror", "-r:System.Runtime.Serialization", f"-out:{program}"
    subprocess.run(["mcs", *flags, *sources], check=True)

    @contextlib.contextmanager
    def run(address, *arguments):
        command, pipe = ["mono", program, f"ws://{address}", *arguments], subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, bufsize=1) as process:
            try:
                yield process
            finally:
                process.kill()

    return run
