"""Opens results with the programs that readers use."""

import os
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data.strip())


def _run(program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    ran = subprocess.run([program, *map(str, arguments)], capture_output=True, errors="replace", timeout=180)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout


def latex_as_text(path):
    _run("pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", path)
    return _run("pdftotext", "-layout", f"{Path(path).stem}.pdf", "-")


def in_chromium(path, *options):
    """No host name resolves, so the page is opened offline."""
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    return _run(
        "chromium",
        *("--headless", "--disable-gpu", "--no-first-run", f"--user-data-dir={Path('profile').resolve()}"),
        *(*quiet, "--host-resolver-rules=MAP * ~NOTFOUND", *["--no-sandbox"] * (os.geteuid() == 0)),
        *(*options, Path(path).resolve().as_uri()),
    )


def html_as_text(path):
    """What Chromium lays out, the text of the figures included."""
    in_chromium(path, "--print-to-pdf=page.pdf")
    return _run("pdftotext", "-layout", "page.pdf", "-")
