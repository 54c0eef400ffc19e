"""HTML in which all text is escaped unless it is marked as markup."""

import html
from collections.abc import Iterable, Sequence

from livoxd.common.problems import printable

LONGEST_NAME = 60


class Markup(str):
    """Only `tag` and `joined` make it, or a constant of ours."""


Content = str | Iterable["Content"]


def joined(content: Content) -> Markup:
    if isinstance(content, Markup):
        return content
    if isinstance(content, str):
        return Markup(html.escape(printable(content)))
    return Markup("".join(map(joined, content)))


def tag(element: str, *content: Content, **attributes: object) -> Markup:
    """In an attribute's name, `_` stands for `-`, and is dropped at the end: `class_`, `stroke_width`."""
    pairs = (
        f' {name.rstrip("_").replace("_", "-")}="{joined(str(value))}"' for name, value in attributes.items()
    )
    closing = "" if element in ("meta", "input") else f"</{element}>"
    return Markup(f"<{element}{''.join(pairs)}>{joined(content)}{closing}")


def table(titles: Sequence[str], rows: Iterable[Sequence[Content]], class_: str = "") -> Markup:
    head = tag("tr", (tag("th", title) for title in titles))
    body = (tag("tr", (tag("td", cell) for cell in row)) for row in rows)
    return tag("div", tag("table", tag("thead", head), tag("tbody", body), class_=class_), class_="table")


def short(name: str) -> str:
    """A name from a file may be of any length."""
    return name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1] + "…"


def clock(seconds: float, decimals: int = 0) -> str:
    """Such as 2:05, or 1:02:05.5."""
    minutes, rest = divmod(round(seconds, decimals), 60)
    hours, minutes = divmod(int(minutes), 60)
    lead = f"{hours}:{minutes:02d}" if hours else str(minutes)
    return f"{lead}:{rest:0{2 + decimals + bool(decimals)}.{decimals}f}"
