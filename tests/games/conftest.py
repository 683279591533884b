import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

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
