"""Printing results."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def print_json(content: Any) -> None:
    """Strict JSON on standard output."""
    print(json.dumps(content, allow_nan=False))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A table whose cells are plain text, whatever markup or control characters a name holds."""
    table = Table(*header, title=_text(title), title_justify="left", box=box.SIMPLE_HEAD, min_width=min(len(title), 78))
    for row in rows:
        table.add_row(*map(_text, row))
    Console().print(table)


def _text(value: object) -> Text:
    shown = f"{value:.3f}" if isinstance(value, float) else "-" if value is None else str(value)
    return Text("".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in shown))
