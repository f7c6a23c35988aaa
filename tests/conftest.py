import gc
import os
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from bayesrel.cli import app


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test that needs Chromium is marked `browser`, before `-m` selects by marks."""
    for item in items:
        if "browser" in item.fixturenames:
            item.add_marker(pytest.mark.browser)


def pytest_configure():
    """PyMC and numba keep millions of objects alive, and by default Python spends a tenth of the run scanning them."""
    gc.set_threshold(50_000, 20, 100)


@pytest.fixture
def blank_charts(monkeypatch):
    """For runs whose charts are not under test. Drawing them takes most of a small study's time."""
    monkeypatch.setattr("bayesrel.report.charts._as_svg", lambda draw, narrow: ("<svg></svg>", ""))


@pytest.fixture(scope="session")
def field_data():
    """The folder of real public data, which is not part of the repository."""
    folder = os.environ.get("BAYESREL_FIELD_DATA")
    if not folder:
        pytest.skip("set BAYESREL_FIELD_DATA to the folder of field data")
    return Path(folder).resolve()


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs `bayesrel` with these arguments, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("google-chrome")
    if not program:
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-quic"])


@pytest.fixture
def open_report(browser):
    """Opens a report. The page's `faults` lists its errors, and whatever it asks for besides itself."""
    pages = []

    def opened(report, **options):
        pages.append(page := browser.new_page(**options))
        address, page.faults = report.resolve().as_uri(), []
        page.on("console", lambda message: page.faults.append(message.text))
        page.on("pageerror", lambda error: page.faults.append(str(error)))
        page.on("request", lambda request: request.url == address or page.faults.append(request.url))
        page.goto(address)
        if options.get("java_script_enabled", True):
            page.wait_for_selector("body[data-ready]")
        return page

    yield opened
    for page in pages:
        page.close()
