"""HTML in which users' text stays text."""

from collections.abc import Iterable
from functools import cache
from html import escape
from pathlib import Path
from string import Template
from typing import Any

import orjson

from ..base.version import __version__


class Html(str):
    """Markup that this module made. Everything else is escaped."""


def _safe(part: Any) -> str:
    return part if isinstance(part, Html) else escape(str(part))


def join(parts: Iterable[Any]) -> Html:
    """Put parts one after another."""
    return Html("".join(map(_safe, parts)))


def tag(name: str, /, *content: Any, **attributes: Any) -> Html:
    """Make an element. ``class_`` stands for class, and ``data_key`` for data-key."""
    names = (key.rstrip("_").replace("_", "-") for key in attributes)
    marks = (f' {n}="{escape(str(v))}"' for n, v in zip(names, attributes.values(), strict=True))
    return Html(f"<{name}{''.join(marks)}>{join(content)}</{name}>")


def as_json(value: Any) -> Html:
    """Write data so that no text in it can end the element that holds it."""
    return Html(
        orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode().replace("<", r"\u003c")
    )


@cache
def asset(name: str) -> Html:
    """Return one of the files beside this one."""
    return Html(Path(__file__).with_name(name).read_text(encoding="utf-8"))


def page(
    template: str, title: str, scripts: Iterable[str], arrays: Iterable[bytes] = (), **parts: Any
) -> list[bytes]:
    """Fill in a template's ``$names``, inside the frame that every page has.

    The page is returned in pieces, so that a day's `arrays` are never copied.
    """
    before, _, after = asset("frame.html").replace("$body", asset(template)).partition("$arrays")
    parts |= {"title": title, "version": __version__, "style": asset("style.css")}
    safe = {name: _safe(part) for name, part in parts.items()} | {
        "script": join(map(asset, scripts))
    }
    head, tail = (
        Template(text).substitute(safe).encode(errors="replace") for text in (before, after)
    )
    return [head, *arrays, tail]
