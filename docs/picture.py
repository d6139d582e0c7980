"""Make docs/demo.gif: record the demo's tour, and photograph the viewer as it plays that back.

    python docs/picture.py [RECORDING]

It needs the `dev` extra and Chromium. Frames are taken one by one, so a slow computer makes the
same picture. A RECORDING that exists is used instead of a new tour.
"""

import io
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import limbcast
from limbcast.apps.demo.walking_demo import walking_tour
from limbcast.apps.recording.recorder import record
from limbcast.apps.viewer.page import Page
from limbcast_shared.files.recording.reader import Recording
from limbcast_shared.files.recording.records import STATUS

SIZE = {"width": 560, "height": 320}
FRAMES, PERIOD = 26, 0.08
LEAD_IN = 0.96  # Seconds of walking before the first frame.
ONLY_THE_SCENE = "body * { visibility: hidden } canvas, #lc-state { visibility: visible }"
FULL_RESOLUTION = "history.replaceState(null, '', '?fixedDpr=1')"
TWO_FRAMES = "() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


def record_tour(path):
    with (
        limbcast.launch("cmbot") as robot,
        limbcast.connect(robot.address) as listener,
        ThreadPoolExecutor() as pool,
    ):
        tour = pool.submit(walking_tour, robot, lambda text: None)
        record(listener, path, lambda _: tour.done(), force=False)
        tour.result()


def photographs(recording):
    statuses = recording.records(topic=STATUS)
    start = next(time for time, _, status in statuses if status["state"] == "walking")
    with closing(Page(recording.model, 0, None)) as page, sync_playwright() as playwright:
        camera = page.server.initial_camera
        camera.position, camera.look_at = (0.4, -0.74, 0.3), (-0.03, 0, 0.05)
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=[
                "--use-angle=swiftshader",
                "--enable-unsafe-swiftshader",
                "--disable-gpu-compositing",
            ],
        )
        tab = browser.new_page(viewport=SIZE)
        tab.add_init_script(FULL_RESOLUTION)
        tab.goto(page.url)
        tab.add_style_tag(content=ONLY_THE_SCENE)
        tab.get_by_text("Limbs").wait_for(state="attached")
        shown = 0
        for index in range(
            -round(2 * LEAD_IN / PERIOD), 2 * FRAMES
        ):  # Trails need the steps between.
            time = start + LEAD_IN + index * PERIOD / 2
            for item in recording.records(shown, time):
                page.view.add(item)
            page.draw()
            shown = time
            if index >= 0 and index % 2 == 0:
                tab.wait_for_timeout(200 if index else 4000)
                tab.evaluate(TWO_FRAMES)
                yield Image.open(io.BytesIO(tab.screenshot(timeout=120_000))).convert("RGB")


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(sys.argv[1]) if sys.argv[1:] else Path(folder) / "tour.mcap"
        if not path.exists():
            record_tour(path)
        frames = list(photographs(Recording(path)))
    palette = frames[len(frames) // 2].quantize(64, Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    out = Path(__file__).with_name("demo.gif")
    first.save(out, save_all=True, append_images=rest, duration=PERIOD * 1000, loop=0)
    print(f"wrote {out}: {out.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
