import shutil
import signal
import subprocess
import sys
import threading

import pytest

from pipeline.review.server import ReviewServer
from pipeline.review.workspace import Workspace
from tests.pages import sections


@pytest.fixture(scope="session")
def labels():
    return sections.draw_discs(seed=1)


@pytest.fixture(scope="session")
def finished_run(tmp_path_factory, labels):
    """Not to be changed."""
    return sections.run(sections.write_section(tmp_path_factory.mktemp("section"), labels))


@pytest.fixture
def run(finished_run, tmp_path):
    """A copy to edit, with its config and images beside it."""
    return shutil.copytree(finished_run.parent, tmp_path / "section") / "run"


@pytest.fixture
def no_report(monkeypatch):
    """Drawing the figures is most of a small run's time."""
    monkeypatch.setattr("pipeline.report.write_report", lambda folder: None)


@pytest.fixture
def serve():
    servers = []

    def start(run):
        servers.append(ReviewServer(Workspace(run)))
        threading.Thread(target=servers[-1].serve_forever, args=(0.02,), daemon=True).start()
        return servers[-1]

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture
def chondro_review():
    """Starts the real command, and gives its process and the address that it prints."""
    processes = []

    def start(run):
        command = [sys.executable, "-m", "pipeline", "review", str(run), "--no-browser"]
        processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8"))
        return processes[-1], next(line.strip() for line in processes[-1].stdout if "http://" in line)

    yield start
    for process in processes:
        with process:
            process.send_signal(signal.SIGKILL)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("Chromium is not on PATH")
    with sync_playwright() as playwright:
        quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
        chromium = playwright.chromium.launch(executable_path=program, args=quiet)
        yield chromium
        chromium.close()


@pytest.fixture
def page(browser):
    """Fails the test on a script error, a breach of the page's policy, or a request to another machine."""
    page = browser.new_page(viewport={"width": 1300, "height": 800})
    faults = []
    page.on("pageerror", faults.append)
    page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    local = ("http://127.0.0.1:", "http://localhost:", "file:", "data:")
    page.on("request", lambda request: request.url.startswith(local) or faults.append(request.url))
    yield page
    page.close()
    assert not faults
