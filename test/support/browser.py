"""Headless Chromium, for the report."""

import os
import shutil

from selenium import webdriver

FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"


def open_browser(profile, width=1400, height=900):
    """Chromium and its driver come from the PATH, or from DHDC_CHROMIUM and DHDC_CHROMEDRIVER."""
    names = ("chromium", "chromium-browser", "google-chrome")
    program = os.environ.get("DHDC_CHROMIUM") or next(filter(None, map(shutil.which, names)), None)
    driver = os.environ.get("DHDC_CHROMEDRIVER") or shutil.which("chromedriver")
    assert program and driver, "these tests need Chromium; on Debian: apt install chromium chromium-driver"
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in [*FLAGS.split(), "disable-sync", f"user-data-dir={profile}", f"window-size={width},{height}"]:
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # it will not start as root otherwise
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))
