"""Writes the report. Its text and tables are plain HTML; only the plots need its script."""

import base64
import hashlib
import json
import re
import time
from collections.abc import Iterable, Iterator
from functools import cache
from html import escape
from importlib.metadata import version
from pathlib import Path

from drivers.frame import SECOND
from scada.resources import package_file
from scada.studies.history import History
from scada.studies.plots.parts import Json, local_time
from scada.studies.report.contents import ReportQuery, absences, marks_table, settings_table
from scada.studies.report.methods import GENERAL, METHODS
from scada.times import iso

_FOLDER = Path(__file__).parent
_SIMULATED = "Simulated data. Nothing in this report was measured."


@cache
def _scripts() -> list[str]:
    paths = (package_file("plotly", "package_data/plotly.min.js"), _FOLDER / "report.js")
    return [path.read_text(encoding="utf-8") for path in paths]


@cache
def content_policy() -> str:
    """Only the report's own scripts run, and nothing is fetched, wherever the file is opened."""
    digests = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in _scripts())
    scripts = " ".join(f"'sha256-{digest}'" for digest in digests)
    return f"default-src 'none'; script-src {scripts}; style-src 'unsafe-inline'; img-src data: blob:; base-uri 'none'"


def file_name(history: History) -> str:
    return f"{re.sub(r'[^A-Za-z0-9_-]', '_', history.name)}-{'simulated-' if history.simulated else ''}report.html"


def _text(tag: str, text: str, kind: str = "") -> str:
    return f"<{tag}{f' class={kind}' if kind else ''}>{escape(text)}</{tag}>"


def _table(table: Json) -> str:
    kinds = ["numeric" if heading["numeric"] else "" for heading in table["headings"]]

    def row(tag: str, cells: Iterable[str]) -> str:
        return f"<tr>{''.join(_text(tag, cell, kind) for cell, kind in zip(cells, kinds, strict=True))}</tr>\n"

    head = row("th", (heading["text"] for heading in table["headings"]))
    body = "".join(row("td", cells) for cells in table["rows"])
    return f"<div class=table><table><thead>{head}</thead><tbody>{body}</tbody></table></div>"


def _facts(pairs: Iterable[tuple[str, str]]) -> str:
    items = (f"<div>{_text('dt', name)}{_text('dd', value)}</div>" for name, value in pairs)
    return f"<dl>{''.join(items)}</dl>"


def _panel(panel: Json, number: str) -> Iterator[str]:
    yield f'<section data-panel="{panel["id"]}"><div class=together>'
    yield _text("h3", f"{number} {panel['title']}")
    yield _text("p", panel["missing"] or panel["caption"], "caption")
    if panel["figure"]:
        drawing = escape(json.dumps(panel["figure"], separators=(",", ":")), quote=False).replace("'", "&#39;")
        yield f"<figure class=plot aria-label=\"{escape(panel['title'])}\" data-figure='{drawing}'></figure>"
    yield "</div>"
    if panel["table"]:
        yield _table(panel["table"])
    yield "</section>"


def _section(view: Json, number: int) -> Iterator[str]:
    yield f"<section id=section-{number}><div class=together>"
    yield _text("h2", f"{number} {view['title']}")
    yield from (_text("p", note, "note") for note in view["notes"])
    yield f"{_facts(view['facts'])}</div>"
    for index, panel in enumerate(view["panels"], 1):
        yield from _panel(panel, f"{number}.{index}")
    yield "</section>"


def _appendices(history: History, query: ReportQuery, methods: set[str]) -> Iterator[str]:
    yield "<section id=filters><h2>Settings and marked ranges</h2>"
    yield _text("p", "A setting that is not listed has its default.", "caption")
    for table in filter(None, [settings_table(history, query), marks := marks_table(history, query)]):
        yield _table(table)
    if not marks:
        yield _text("p", "No operator has marked any part of this range to be left out.")
    yield "</section><section id=methods><h2>Methods</h2>"
    for title, text in [GENERAL, *(each for name, parts in METHODS.items() if name in methods for each in parts)]:
        yield _text("h3", title) + _text("p", text)
    yield "</section>"


def write_report(history: History, query: ReportQuery, found: list[tuple[str, Json]]) -> str:
    """`found` is what `contents.sections` gives for the query."""
    methods, views = {method for method, _ in found}, [view for _, view in found]
    name = (history.local and history.local.file.site.title) or history.name
    title = f"{name}: wind{' and power' if 'power' in methods else ''} report"
    about = [
        ("Site", history.name),
        ("Time zone", history.zone.key),
        ("Written", local_time(iso(time.time_ns() // (60 * SECOND) * 60 * SECOND), history.zone.key)),
        ("Software", f"rooftop-scada {version('rooftop-scada')}"),
    ]
    links = [(f"section-{number}", f"{number} {view['title']}") for number, view in enumerate(views, 1)]
    links += [("filters", "Settings and marked ranges"), ("methods", "Methods")]
    parts = [
        "<!doctype html>\n<html lang=en><head><meta charset=utf-8>",
        f'<meta http-equiv=Content-Security-Policy content="{content_policy()}">',
        '<meta name=viewport content="width=device-width, initial-scale=1"><link rel=icon href="data:,">',
        _text("title", title + (" (simulated)" if history.simulated else "")),
        f"<style>{(_FOLDER / 'report.css').read_text(encoding='utf-8')}</style>",
        f'<style>@page {{ @top-center {{ content: "{_SIMULATED}"; }} }}</style>' if history.simulated else "",
        f"</head><body><main>{_text('h1', title)}",
        _text("p", _SIMULATED, "warning") if history.simulated else "",
        _facts(about),
        f"<nav>{''.join(f'<a href=#{anchor}>{escape(text)}</a>' for anchor, text in links)}</nav>",
        *(_text("p", reason, "caption") for reason in absences(methods)),
        "<noscript><p class=note>The plots need JavaScript. The tables do not.</p></noscript>",
        *(part for number, view in enumerate(views, 1) for part in _section(view, number)),
        *_appendices(history, query, methods),
        "</main>",
    ]
    if any(panel["figure"] for view in views for panel in view["panels"]):
        parts += [f"<script>{script}</script>" for script in _scripts()]
    return "\n".join([*filter(None, parts), "</body></html>\n"])
