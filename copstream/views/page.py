"""The one page behind the report and the dashboard. It holds all that it needs."""

import html
import re
from importlib.resources import files
from typing import Any

import msgspec

from copstream.base.system.extras import require

_SHARED = """
    dom clock place lines plot chart drag stretch tree incidents evidence forecast overview view
"""
_OWN = {"report": "findings cases backtest report", "dashboard": "status search dashboard"}


def page(title: str, data: Any, driver: str) -> bytes:
    """Build the HTML page. `driver` is the script that feeds the view: `report` or `dashboard`."""
    assets = files("copstream.views") / "assets"
    names = _SHARED.split() + _OWN[driver].split()
    scripts = [(assets / f"{name}.js").read_text("utf-8") for name in names]
    parts = {
        "title": html.escape(title),
        "style": (assets / "page.css").read_text("utf-8"),
        # With no < in it, no text of the user's can end the element that holds it.
        "data": msgspec.json.encode(data).decode().replace("<", "\\u003c"),
        "plotly": (files(require("plotly", "report")) / "package_data/plotly.min.js").read_text(
            "utf-8"
        ),
        "script": "\n".join(scripts),
    }
    template = (assets / "page.html").read_text("utf-8")
    return re.sub(r"\{\{(\w+)\}\}", lambda name: parts[name[1]], template).encode(errors="replace")
