import os
import shutil
import subprocess

import pytest


@pytest.fixture(scope="session")
def pdflatex():
    """Compiles a file in its folder, and gives the log."""
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")

    def run(path):
        command = ["pdflatex", "-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error"]
        done = subprocess.run([*command, path.name], cwd=path.parent, capture_output=True)
        log = path.with_suffix(".log").read_text(errors="replace")
        assert done.returncode == 0, log[-2000:]
        return log

    return run


@pytest.fixture(scope="module")
def open_page():
    """Opens a file in headless Chromium at a width, and gives the page and all it asked for."""
    from playwright.sync_api import sync_playwright

    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium is not on PATH; set CHROMIUM to its path")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)

        def open_at(path, width):
            page = browser.new_page(viewport={"width": width, "height": 900}, offline=True)
            requests = []
            page.on("request", lambda request: requests.append(request.url))
            page.goto(path.as_uri())
            page.evaluate("document.querySelectorAll('details').forEach(x => x.open = true)")
            return page, [url for url in requests if not url.startswith("data:")]

        yield open_at
        browser.close()
