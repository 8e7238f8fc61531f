"""A report of paragraphs, tables and lists, shown as text or in a notebook."""

import html
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, final

from lpvctrl.analysis.words.tables import Table, as_html, as_text
from lpvctrl.text import printable

_WIDTH = 100

#: What every verdict is limited to.
FROZEN = (
    "This holds for frozen operating points, and so only for slow scheduling. verify_rate says how fast p may "
    "move, on your own model or on one from frf.fit()."
)


@final
@dataclass(frozen=True)
class Bullets:
    """A titled list, left out when it is empty."""

    title: str
    items: Sequence[str]


@final
@dataclass(frozen=True)
class Code:
    """Statements, shown line for line."""

    text: str


Block = str | Bullets | Code | Table


class Reported(ABC):
    """Gives a class its ``print`` and notebook forms from one list of blocks, the first being the headline.

    Its text suits the code page of the output. So do the tuples of sentences that it holds, such as findings.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        sentences = type(value) is tuple and all(isinstance(item, str) for item in value)
        super().__setattr__(name, tuple(map(printable, value)) if sentences else value)

    @abstractmethod
    def _blocks(self) -> list[Block]: ...

    def __str__(self) -> str:
        return as_paragraphs(self._blocks())

    def __repr__(self) -> str:
        return printable(f"<{type(self).__name__}: {self._blocks()[0]}>")

    def _repr_html_(self) -> str:
        headline, *rest = _shown(self._blocks())
        body = "".join(map(block_as_html, rest))
        return f"<div><p><strong>{html.escape(str(headline))}</strong></p>{body}</div>"


def as_paragraphs(blocks: Sequence[Block]) -> str:
    """The blocks as they are printed."""
    return "\n\n".join(_text(block) for block in _shown(blocks))


def _shown(blocks: Sequence[Block]) -> list[Block]:
    return [block for block in blocks if not isinstance(block, Bullets) or block.items]


def _text(block: Block) -> str:
    if isinstance(block, str):
        return textwrap.fill(printable(block), _WIDTH)
    if isinstance(block, Bullets):
        items = (
            textwrap.fill(printable(item), _WIDTH, initial_indent="- ", subsequent_indent="  ")
            for item in block.items
        )
        return "\n".join([f"{printable(block.title)}:", *items])
    return block.text if isinstance(block, Code) else as_text(block)


def block_as_html(block: Block) -> str:
    """One block, in which every text stays text."""
    if isinstance(block, str):
        return f"<p>{html.escape(block)}</p>"
    if isinstance(block, Bullets):
        items = "".join(f"<li>{html.escape(item)}</li>" for item in block.items)
        return f"<p><em>{html.escape(block.title)}</em></p><ul>{items}</ul>"
    return f"<pre>{html.escape(block.text)}</pre>" if isinstance(block, Code) else as_html(block)
