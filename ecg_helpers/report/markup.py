"""HTML in which users' text stays text."""

from collections.abc import Iterable
from html import escape
from pathlib import Path
from typing import Any

from .._base.version import __version__


class Html(str):
    """Markup that this module made. Everything else is escaped."""


def tag(name: str, *content: Any, **attributes: str) -> Html:
    """Make an element, and escape all in it that is not `Html`."""
    inside = "".join(part if isinstance(part, Html) else escape(str(part)) for part in content)
    marks = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{marks}>" + ("" if name == "img" else f"{inside}</{name}>"))


def table_of(rows: Iterable[Iterable[Any]], header: Iterable[str] = ()) -> Html:
    """Lay rows out as a table."""
    head = [tag("tr", *(tag("th", cell) for cell in header))] if header else []
    return tag("table", *head, *(tag("tr", *(tag("td", c) for c in row)) for row in rows))


def page(title: str, *body: Html) -> str:
    """Make a whole page, with its style inside it."""
    style = Path(__file__).with_name("style.css").read_text(encoding="utf-8")
    footer = f"ecg-helpers {__version__}. This is research software, and it diagnoses nobody."
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{tag('title', title)}<style>{style}</style></head><body>\n"
        + "\n".join([tag("h1", title), *body, tag("footer", footer)])
        + "\n</body></html>\n"
    )
