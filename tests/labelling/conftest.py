import pytest
from playwright.sync_api import expect

from experiments.benchmarks.browser import CHROMIUM, chromium

expect.set_options(timeout=120_000)


@pytest.fixture
def visit():
    """Open a page in Chromium. The test fails if it logs a fault or asks another address."""
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    faults = []

    def opened(address, width=800, height=500):  # it is drawn without a GPU
        page = browser.new_page()
        page.set_viewport_size({"width": width, "height": height})
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.accept()))
        page.on(
            "console", lambda message: "Failed to load" in message.text or faults.append(message)
        )
        page.on("request", lambda own: own.url.startswith(address) or faults.append(own.url))
        page.goto(address)
        return page

    with chromium() as browser:
        browser.set_default_timeout(120_000)
        yield opened
    assert not faults
