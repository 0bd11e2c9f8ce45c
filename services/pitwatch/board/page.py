"""The page, as one document that needs nothing else. The board and the report share it."""

from base64 import b64encode
from hashlib import sha256
from html import escape
from importlib.resources import files
from string import Template

import orjson

_SHARED_SCRIPTS = ("format.js", "chart.js", "panels.js", "strikes.js", "log.js", "page.js")


def render_page(title: str, report: object = None) -> str:
    """Given a `report`, the page draws that. Otherwise it follows the board that served it."""
    source = "live.js" if report is None else "report.js"
    script = '"use strict";\n' + "\n".join(map(_asset, (*_SHARED_SCRIPTS, source)))
    style = _asset("page.css")
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )
    return Template(_asset("page.html")).substitute(
        title=escape(title),
        policy=f"{policy}; connect-src 'self'" if report is None else policy,
        style=style,
        script=script,
        # Users' text is in here, and must not be able to close the element.
        report=orjson.dumps(report).decode().replace("<", "\\u003c"),
    )


def _asset(name: str) -> str:
    return (files("pitwatch.board") / "static" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'"
