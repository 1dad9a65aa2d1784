"""A report in a real Chromium, handled as a reader would handle it."""

import base64
import io
import json
import os
import shutil

from PIL import Image
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

LAPTOP, PHONE = (1366, 768), (390, 844)
_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update "
    "--disable-sync --disable-dev-shm-usage"
)


def installed():
    return shutil.which("chromium") and shutil.which("chromedriver")


class Browser:
    def __init__(self, profile):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        for flag in [*_FLAGS.split(), f"--user-data-dir={profile}", *as_root]:
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
        # With the driver named, Selenium has nothing to download.
        self.driver = webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))
        self.driver.get("about:blank")

    def open(self, path, size=LAPTOP):
        self.requests(), self.complaints()
        self.resize(size)
        self.driver.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": size == PHONE})
        self.driver.get(path.as_uri())
        self.until(lambda: self.ask("document.body.dataset.ready"))
        self.ask("document.querySelector('#explore').scrollIntoView()")

    def resize(self, size):
        screen = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": size != LAPTOP}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)

    def until(self, condition):
        return WebDriverWait(self.driver, 30, 0.05).until(lambda _: condition())

    def ask(self, expression):
        return self.driver.execute_script(f"return {expression}")

    def find(self, name):
        return self.driver.find_element(By.ID, name)

    def choose(self, menu, text):
        Select(self.find(menu)).select_by_visible_text(text)

    def press_right(self, name):
        self.find(name).send_keys(Keys.ARROW_RIGHT)

    def picture(self, whole=False):
        """Of the window, or of the whole page."""
        width, height = self.ask("[innerWidth, document.documentElement.scrollHeight]")
        page = {"captureBeyondViewport": True, "clip": {"x": 0, "y": 0, "width": width, "height": height, "scale": 1}}
        png = self.driver.execute_cdp_cmd("Page.captureScreenshot", page if whole else {})["data"]
        return Image.open(io.BytesIO(base64.b64decode(png)))

    def complaints(self):
        """Errors and warnings in the console since the last call."""
        return [entry["message"] for entry in self.driver.get_log("browser") if entry["level"] in ("SEVERE", "WARNING")]

    def requests(self):
        """The addresses asked for since the last call, apart from data within the page."""
        events = [json.loads(entry["message"])["message"] for entry in self.driver.get_log("performance")]
        sent = [event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"]
        return [address for address in sent if not address.startswith(("data:", "blob:"))]

    def ranges(self):
        return self.ask("['xaxis', 'yaxis'].map(axis => document.querySelector('#map').layout[axis].range)")

    def pixel(self, x, y):
        """Where in the window a point of the map is drawn."""
        box = self.ask("document.querySelector('#map .nsewdrag').getBoundingClientRect().toJSON()")
        (west, east), (south, north) = self.ranges()
        across, down = (x - west) / (east - west), (north - y) / (north - south)
        return box["left"] + across * box["width"], box["top"] + down * box["height"]

    def mouse(self, kind, at, **more):
        self.driver.execute_cdp_cmd("Input.dispatchMouseEvent", {"type": kind, "x": at[0], "y": at[1], **more})

    def touch(self, kind, *fingers):
        points = [{"x": x, "y": y, "id": number} for number, (x, y) in enumerate(fingers)]
        self.driver.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    def point_at(self, x, y):
        """What the page says of a point of the map."""
        self.mouse("mouseMoved", self.pixel(x, y))
        return self.find("readout").text

    def drag(self, start, end):
        held = {"button": "left", "buttons": 1}
        self.mouse("mousePressed", start, clickCount=1, **held)
        for at in (((start[0] + end[0]) / 2, (start[1] + end[1]) / 2), end):
            self.mouse("mouseMoved", at, **held)
        self.mouse("mouseReleased", end, button="left")
