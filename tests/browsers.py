"""Start a browser, and use a report as a person would."""

import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import wait_for
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys

import ecg_helpers as eh
from ecg_helpers.report import recording_page

_FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking"
_FLAGS += " disable-component-update disable-sync disable-dev-shm-usage window-size=1200,1000"


class NoBrowser(Exception):
    """Chromium is not installed."""


def start_chromium(downloads):
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        raise NoBrowser("it needs chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in _FLAGS.split() + ["no-sandbox"] * as_root:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    browser = webdriver.Chrome(options, webdriver.ChromeService(driver))
    allowed = {"behavior": "allow", "downloadPath": str(downloads)}
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", allowed)
    browser.downloads = downloads
    return browser


def start_firefox(downloads):
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    if not (program and (driver := shutil.which("geckodriver"))):
        pytest.skip("it needs Firefox and geckodriver on the PATH")
    options = webdriver.FirefoxOptions()
    options.binary_location = program
    for flag in ("--headless", "--width=1200", "--height=1000"):
        options.add_argument(flag)
    options.set_preference("browser.download.folderList", 2)  # the folder of the next line
    options.set_preference("browser.download.dir", str(downloads))
    options.set_preference("browser.download.alwaysOpenPanel", False)
    browser = webdriver.Firefox(options, webdriver.FirefoxService(driver))
    browser.downloads = downloads
    return browser


def html_of(result):
    return b"".join(recording_page(result))


class Page:
    """A report in a browser. What it saves goes to `saved` in the working folder."""

    def __init__(self, browser):
        self.browser, self.saved = browser, None

    def open(self, path):
        self.browser.get(Path(path).absolute().as_uri())
        wait_for(lambda: self.find("body[data-ready], #recordings"), 30)

    def show(self, recording, path):
        result = eh.fit(recording)
        path.write_bytes(html_of(result))
        self.open(path)
        return result

    def find(self, selector):
        return self.browser.find_elements("css selector", selector)

    def text(self, selector):
        return " ".join(element.text for element in self.find(selector))

    def click(self, selector, which=0):
        self.find(selector)[which].click()

    def press(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()

    def go(self, time_s):
        self.find("#go")[0].clear()
        self.find("#go")[0].send_keys(f"{time_s:.3f}", Keys.ENTER)

    def edit(self, time_s, key):
        self.go(time_s)
        self.press(key)

    def view_s(self):
        return np.array([seconds(time) for time in self.text("#shown").split(" to ")])

    def at(self, time_s):
        """Move the mouse over a time. The axes stand 58 and 10 pixels inside the canvas."""
        (trace,), limits = self.find("#trace"), self.view_s()
        half = trace.size["width"] / 2
        x = np.interp(time_s, limits, [58 - half, half - 10])
        return ActionChains(self.browser, 0).move_to_element_with_offset(trace, round(x), 0)

    def chosen(self):
        """Return the time and the status that head the panel of the chosen beat."""
        when, _, status = self.text("#beat-title").partition(" at ")[2].partition(": ")
        return seconds(when), status

    def take_back(self, which):
        self.click("#edit-list button.screen", which)

    def warns_on_leaving(self):
        return not self.browser.execute_script(
            "return dispatchEvent(new Event('beforeunload', {cancelable: true}))"
        )

    def save(self):
        self.press("s")
        sent = self.browser.downloads / self.text("#message").split()[1]
        wait_for(lambda: sent.is_file() and sent.stat().st_size, 30)
        Path("saved").mkdir(exist_ok=True)
        self.saved = Path("saved", sent.name).absolute()
        while self.saved.exists():  # as a browser does with two files of one name
            self.saved = self.saved.with_stem(f"{self.saved.stem} (1)")
        shutil.move(sent, self.saved)
        return pd.read_csv(self.saved)

    def load(self, *paths):
        self.browser.execute_script("document.getElementById('message').textContent = ''")
        self.find("#files")[0].send_keys("\n".join(str(Path(own).absolute()) for own in paths))
        wait_for(lambda: self.text("#message"), 30)
        return self.text("#message")


def seconds(shown):
    parts = shown.removesuffix(" s").split(":")
    return sum(float(part) * 60**power for power, part in enumerate(reversed(parts)))
