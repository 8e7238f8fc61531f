"""The report's HTML. Every text passes through `html.escape`, and the page can neither run nor fetch anything."""

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import TypeVar, cast, final

from matplotlib.figure import Figure

from lpvctrl.analysis.words.report import Block, Bullets, block_as_html
from lpvctrl.common.version import VERSION

#: How every report begins, by which a later one knows that it may replace the file.
OPENING = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="generator" content="lpvctrl">"""

_DOTS_PER_INCH = 130

_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1d2228; background: #fff; max-width: 60rem; margin: auto;
       padding: 1rem 1.5rem; --tone: #4a5866; --tint: #eef1f4; }
body.good { --tone: #1c6b3a; --tint: #e6f4ea; }
body.short { --tone: #955500; --tint: #fff3dc; }
body.alarm { --tone: #c51b1b; --tint: #fde8e8; border: solid var(--tone); border-width: 0 .5rem; }
h1 { font-size: 1.6rem; overflow-wrap: anywhere; }
h2 { font-size: 1.25rem; margin-top: 2.2rem; border-bottom: 1px solid #ccd2d8; break-after: avoid; }
.verdict { border: 3px solid var(--tone); background: var(--tint); border-radius: .4rem; padding: .8rem 1rem;
           print-color-adjust: exact; }
.verdict strong { display: block; font-size: 1.5rem; color: var(--tone); }
.alarm .verdict { background: var(--tone); color: #fff; }
.alarm .verdict strong { color: inherit; }
dl { display: flex; flex-wrap: wrap; gap: .6rem; }
dl div { flex: auto; background: #f3f5f7; border-radius: .4rem; padding: .5rem .8rem; }
dt, figcaption, footer { color: #505a64; font-size: .9rem; }
dd { margin: 0; font-weight: 600; }
section { overflow-x: auto; }
table { border-collapse: collapse; margin: 1rem 0; font-size: .92rem; font-variant-numeric: tabular-nums; }
th, td { text-align: right; padding: .2rem .7rem; border-bottom: 1px solid #e2e6ea; }
td { white-space: nowrap; }
figure { margin: 1rem 0; break-inside: avoid; }
img { max-width: 100%; }
pre { background: #f3f5f7; padding: .8rem; white-space: pre-wrap; overflow-wrap: anywhere; font-size: .85rem; }
footer { margin-top: 2rem; }
"""


@final
@dataclass(frozen=True)
class Picture:
    """A figure with its caption."""

    figure: Figure
    caption: str


@final
@dataclass(frozen=True)
class Tiles:
    """A few figures by name, set large."""

    figures: Mapping[str, str]


SectionPart = Block | Picture | Tiles

_Kind = TypeVar("_Kind", bound=SectionPart)


@final
@dataclass(frozen=True)
class Banner:
    """The verdict in a few words and in a sentence. Its `tone` is "good", "short", "plain" or "alarm"."""

    tone: str
    words: str
    sentence: str


def reworded(part: _Kind, wording: Callable[[str], str]) -> _Kind:
    """The `part` with its sentences passed through `wording`. Tables, figures and code stay as they are."""
    if isinstance(part, Bullets):
        return cast(_Kind, replace(part, items=[wording(item) for item in part.items]))
    return cast(_Kind, wording(part)) if isinstance(part, str) else part


def page(title: str, banner: Banner, sections: Mapping[str, Sequence[SectionPart]]) -> str:
    """The whole file. A section without parts is left out."""
    tab = f"{banner.words}: {title}" if banner.tone == "alarm" else title
    body = "\n".join(
        f"<section>\n<h2>{escape(heading)}</h2>\n{''.join(map(_part, parts))}</section>"
        for heading, parts in sections.items()
        if parts
    )
    return f"""{OPENING}
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(tab)}</title>
<style>{_STYLE}</style>
</head>
<body class="{banner.tone}">
<h1>{escape(title)}</h1>
<p class="verdict"><strong>{escape(banner.words)}</strong> {escape(banner.sentence)}</p>
{body}
<footer>Written by lpvctrl {VERSION}.</footer>
</body>
</html>
"""


def _part(part: SectionPart) -> str:
    if isinstance(part, Picture):
        return _picture(part)
    if isinstance(part, Tiles):
        tiles = (
            f"<div><dt>{escape(name)}</dt><dd>{escape(text)}</dd></div>" for name, text in part.figures.items()
        )
        return f"<dl>{''.join(tiles)}</dl>\n"
    if isinstance(part, Bullets) and not part.items:
        return ""
    return block_as_html(part) + "\n"


def _picture(picture: Picture) -> str:
    image = io.BytesIO()
    picture.figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode("ascii")
    width = round(100 * picture.figure.get_figwidth())
    caption = escape(picture.caption)
    tag = f'<img src="{source}" width="{width}" alt="{caption}">'
    return f"<figure>{tag}<figcaption>{caption}</figcaption></figure>\n"
