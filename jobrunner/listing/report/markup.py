"""Builds HTML in which every plain string is escaped, so that users' text stays text."""

from __future__ import annotations

import base64
import html
from collections.abc import Container, Iterable, Sequence
from hashlib import sha256
from importlib.resources import files

from jobrunner.errors import printable
from jobrunner.plots.canvas import FINE


class Html(str):
    """Marks a string as markup. Users' text must never be made into one."""


def joined(parts: Iterable[str]) -> Html:
    """Join markup and text into markup, and escape the text."""
    return Html("".join(part if isinstance(part, Html) else _escaped(part) for part in parts))


def tag(name: str, /, *children: str, **attributes: object) -> Html:
    """Return an element. In an attribute's name, "_" stands for "-" and is dropped at the end.

    >>> tag("p", "a < b ", tag("i", "&"), class_='"')
    '<p class="&quot;">a &lt; b <i>&amp;</i></p>'
    """
    given = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_escaped(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    ending = "" if name == "meta" else f"{joined(children)}</{name}>"
    return Html(f"<{name}{given}>{ending}")


def document(title: str, style: str, *body: str, scripts: Sequence[str] = ()) -> str:
    """Return a whole page, which forbids itself requests, and any script but these."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    if scripts:
        digests = (base64.b64encode(sha256(each.encode()).digest()).decode() for each in scripts)
        policy += "; script-src " + " ".join(f"'sha256-{digest}'" for digest in digests)
        body += tuple(tag("script", Html(each)) for each in scripts)
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Html(style)),
    )
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', *body), lang='en')}\n"


def report_style() -> str:
    """Return the style sheet of the report and of a sweep's page."""
    return files(__package__).joinpath("style.css").read_text(encoding="utf-8")


def table(
    heads: Sequence[str], rows: Iterable[Sequence[str]], right: Container[int] = (), kind: str = ""
) -> Html:
    """Return a table, with a heading row if there are heads. Columns in `right` align right."""

    def row(cell: str, texts: Sequence[str]) -> Html:
        classes = ("right" if column in right else None for column in range(len(texts)))
        return tag("tr", *(tag(cell, t, class_=c) for t, c in zip(texts, classes, strict=True)))

    head = row("th", heads) if heads else ""
    return tag("table", head, *(row("td", each) for each in rows), class_=kind or None)


def bullets(texts: Sequence[str], kind: str | None = None) -> Html:
    """Return a list of the texts, or nothing if there are none."""
    return tag("ul", *(tag("li", text) for text in texts), class_=kind) if texts else Html()


def preformatted(lines: Iterable[str]) -> Html:
    """Return the lines in a fixed-width block."""
    return tag("pre", Html("\n".join(_escaped(line.expandtabs()) for line in lines)))


def folded(summary: str, *children: str) -> Html:
    """Return a block that shows only its summary until it is opened."""
    return tag("details", tag("summary", summary), *children)


def image(png: bytes, description: str) -> Html:
    """Embed a picture that was drawn `FINE`; its spare pixels are for the browser's zoom."""
    width = int.from_bytes(png[16:20], "big") // FINE
    source = "data:image/png;base64," + base64.b64encode(png).decode()
    return Html(f'<img alt="{_escaped(description)}" width="{width}" src="{source}">')


def figure(png: bytes, title: str, remarks: Sequence[str] = ()) -> Html:
    """Embed a picture under its caption."""
    caption = tag("figcaption", tag("b", title), " ", "; ".join(remarks))
    return tag("figure", caption, image(png, title))


def _escaped(text: str) -> str:
    return html.escape(printable(text))
