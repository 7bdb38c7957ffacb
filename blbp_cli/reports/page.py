"""One self-contained HTML page. It has no scripts and loads nothing."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Mapping
from importlib.resources import files

import jinja2

from blbp_cli.reports.content import Report

MOST_ROWS = 200
"""A table's other rows stay in its CSV file, which keeps the page quick to open."""


def as_html(report: Report, figure_files: Mapping[str, bytes]) -> str:
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    images = {p.name: b64encode(figure_files[f"{p.name}.svg"]).decode() for p in report.pictures}
    return environment.from_string(template).render(report=report, images=images, most_rows=MOST_ROWS)
