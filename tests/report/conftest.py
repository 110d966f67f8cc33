import shutil
from contextlib import contextmanager

import pytest


@pytest.fixture(scope="module")
def browse():
    """Open a file in Chromium. On leaving, there must have been no error and no request for anything else."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("no chromium on the PATH")
    from playwright.sync_api import sync_playwright

    @contextmanager
    def opened(path, width=1280):
        page, errors, requests = browser.new_page(viewport={"width": width, "height": 900}, offline=True), [], []
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        yield page
        assert errors == []
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.close()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])
        yield opened
        browser.close()
