"""Pages in headless Chromium."""

import json
import os
import re
import shutil
import subprocess
from html import unescape

import pytest

_PROBE = """<script>addEventListener("load", () => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  document.body.dataset.facts = JSON.stringify({
    text: document.body.innerText,
    headings: all("h2").map((h) => h.innerText),
    charts: all("svg").map(
      (svg) => Math.min(svg.clientHeight, svg.querySelectorAll("polyline,image,circle").length)),
    scripts: all("script").length - 1,
    requests: performance.getEntriesByType("resource").length,
    clipped: all("html, .scroll").filter((e) => e.scrollWidth > e.clientWidth + 1).length,
  });
});</script>"""


def open_page(path, tmp_path):
    """What the page shows. A copy is opened, whose policy lets one script ask."""
    browser = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or pytest.skip("needs Chromium")
    )
    copy = tmp_path / "probed.html"
    copy.write_text(
        re.sub(r'<meta http-equiv="Content-Security-Policy"[^>]*>', _PROBE, path.read_text())
    )
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    command = [browser, "--headless", "--no-first-run", *(f"--disable-{name}" for name in quiet)]
    command += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command += [
        f"--user-data-dir={tmp_path / 'profile'}",
        "--window-size=1280,900",
        "--dump-dom",
        copy.as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert "Error:" not in "".join(line for line in dom.stderr.splitlines() if "CONSOLE" in line)
    return json.loads(unescape(re.search(r'data-facts="([^"]*)"', dom.stdout)[1]))
