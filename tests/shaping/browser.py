"""A headless Chromium that uses the page as a person does. The benchmark uses it too."""

import math
import os
import shutil

from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.wait import WebDriverWait

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
DRIVER = shutil.which("chromedriver")

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--window-size=1440,1130",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]

HELPERS = """
const model = name => Bokeh.documents[0].get_model_by_name(name)
const view = name => Bokeh.index.query_one(each => each.model.name == name)
"""


class Browser:
    def __init__(self):
        options = webdriver.ChromeOptions()
        options.binary_location = CHROMIUM
        is_root = hasattr(os, "geteuid") and os.geteuid() == 0
        for flag in FLAGS + ["--no-sandbox"] * is_root:
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        self.driver = webdriver.Chrome(options, webdriver.ChromeService(DRIVER))

    def open(self, url):
        self.driver.get(url)
        self.await_page()

    def await_page(self):
        self.until(lambda: self.driver.execute_script("return window.Bokeh?.documents?.[0]?.is_idle"))
        self.verdict()

    def run(self, script, *arguments):
        return self.driver.execute_script(HELPERS + script, *arguments)

    def until(self, condition, seconds=180):
        return WebDriverWait(self.driver, seconds, poll_frequency=0.05).until(lambda driver: condition())

    def element(self, name, selector):
        """A part of the widget with this name, once that is drawn."""
        script = "return view(arguments[0])?.shadow_el.querySelector(arguments[1])"
        return self.until(lambda: self.run(script, name, selector))

    def text(self, name):
        return self.run("return view(arguments[0]).shadow_el.querySelector('div').innerText", name)

    def verdict(self):
        """The verdict, once there is one."""
        return self.until(lambda: "ertified" in (text := self.text("verdict")) and text)

    def click(self, name, selector="button"):
        ActionChains(self.driver, duration=0).click(self.element(name, selector)).perform()

    def type(self, name, text):
        self.element(name, "input").send_keys(Keys.END + Keys.BACKSPACE * 12 + text + Keys.ENTER)

    def slide(self, name, pixels):
        grip = self.element(name, ".noUi-handle")
        ActionChains(self.driver, duration=0).drag_and_drop_by_offset(grip, pixels, 0).perform()

    def pixel(self, frequency, level):
        """Where a spot of the open loop's plot lies in the window."""
        script = """
        const plot = view("magnitude")
        const box = plot.el.getBoundingClientRect()
        const {x_scale, y_scale} = plot.frame
        return [box.left + x_scale.compute(arguments[0]), box.top + y_scale.compute(arguments[1])]
        """
        return [round(each) for each in self.run(script, frequency, level)]

    def handle(self, label):
        """The frequency and the level of a handle, once there is one."""
        script = "const data = model('handles').data, i = data.label.indexOf(arguments[0]);"
        return self.until(lambda: self.run(script + "return i >= 0 && [data.x[i], data.y[i]]", label))

    def press_and_move(self, start, end):
        """Press the mouse at one pixel, and move it in steps to another. It stays pressed until `release`."""
        actions = ActionChains(self.driver, duration=0)
        mouse = actions.w3c_actions.pointer_action
        mouse.move_to_location(*start).pointer_down()
        count = math.ceil(math.dist(start, end) / 8)
        for step in range(1, count + 1):
            mouse.move_to_location(*(round(a + (b - a) * step / count) for a, b in zip(start, end, strict=True)))
        actions.perform()

    def release(self):
        ActionChains(self.driver, duration=0).release().perform()

    def errors(self):
        return [entry["message"] for entry in self.driver.get_log("browser") if entry["level"] == "SEVERE"]
