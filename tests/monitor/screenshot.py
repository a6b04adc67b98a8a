"""Photograph the monitor on the real demo: ``python -m tests.monitor.screenshot [docs/monitor.png]``."""

import shutil
import sys
import time

from playwright.sync_api import sync_playwright

from streamsep._demo.scene import demo_scene
from streamsep._demo.stage import Stage
from streamsep._monitor.server import Monitor
from tests.support import ROOT

MOMENT_S = 22  # into the scene, while all three are talking


def main(path):
    with (
        Stage(demo_scene()) as stage,
        Monitor(stage.endpoint) as monitor,
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 1200, "height": 800}, device_scale_factor=1.5)
        page.goto(monitor.url)
        page.locator("#state.live").wait_for(timeout=300_000)
        stage.play(loop=True)
        due_s = time.monotonic() + MOMENT_S
        page.get_by_role("button", name="Hear: Speaker 2").click()
        page.mouse.move(0, 0)
        page.wait_for_timeout(1000 * max(due_s - time.monotonic(), 0))
        page.screenshot(path=path, full_page=True)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else ROOT / "docs" / "monitor.png")
