"""A table as Markdown, CSV or LaTeX. Names come from users, and stay text in each."""

import csv
import io
import re
from collections.abc import Callable
from typing import Any

from ijp_torch.evaluation.bootstrap import LEAST_SCENARIOS
from ijp_torch.evaluation.stored import OPEN_LOOP
from ijp_torch.evaluation.tables.pooling import Table

_LATEX = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    # After the `\\` that ends a row, these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


def as_markdown(table: Table) -> str:
    """A pipe table, and a note."""

    def text(name: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&~$@]|:(?=//)", r"\\\g<0>", _one_line(name))

    header, *lines = _cells(table, text, "{}", " ± ", "**{}**")
    rule = ["---", *["---:"] * (len(header) - 1)]
    body = "".join(f"| {' | '.join(line)} |\n" for line in (header, rule, *lines))
    return f"{body}\n{note}\n" if (note := _note(table)) else body


def as_latex(table: Table) -> str:
    """A `tabular` that needs no package, and the note as a comment."""

    def text(name: str) -> str:
        return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(letter, letter) for letter in _one_line(name)))

    header, *lines = (" & ".join(line) + r" \\" for line in _cells(table, text, "${}$", r" \pm ", r"\mathbf{{{}}}"))
    means, differences = lines[: len(table.rows)], lines[len(table.rows) :]
    body = [own for part in ([header], means, differences) if part for own in (*part, r"\hline")]
    start = rf"\begin{{tabular}}{{l{'r' * (len(table.figures) + 1)}}}"
    note = [f"% {_note(table)}"] if _note(table) else []
    return "\n".join([*note, start, r"\hline", *body, r"\end{tabular}", ""])


def as_csv(table: Table) -> str:
    """One line for each row, with all digits. A difference is the first row's figure less that row's."""
    parts = ("", " sd", " difference", " low", " high")
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    columns = [_no_formula(key + part) for key in table.figures for part in parts]
    writer.writerow(["planner", "pooled", _unit(table), *columns])
    for row in table.rows:
        cells: list[Any] = [_no_formula(row.name), row.members, row.cases]
        for key in table.figures:
            cells += [row.means[key], row.spreads[key], *map(row.differences.get(key, {}).get, ("mean", "low", "high"))]
        writer.writerow(cells)
    return stream.getvalue()


FORMATS = {"markdown": as_markdown, "csv": as_csv, "latex": as_latex}


def _cells(table: Table, text: Callable[[str], str], maths: str, plus_minus: str, bold: str) -> list[list[str]]:
    """The header, the rows, and the first row less each other."""

    def mean(value: float | None, spread: float | None) -> str:
        if value is None:
            return "-"
        return maths.format(f"{value:.3f}" + ("" if spread is None else f"{plus_minus}{spread:.3f}"))

    def difference(own: dict[str, Any]) -> str:
        if own["low"] is None:
            return "-" if own["mean"] is None else maths.format(f"{own['mean']:+.3f}")
        shown = (bold if own["low"] > 0 or own["high"] < 0 else "{}").format(f"{own['mean']:+.3f}")
        return maths.format(shown) + " " + maths.format(f"({own['low']:+.3f}, {own['high']:+.3f})")

    lines = [["planner", _unit(table), *(text(re.sub("[_/]", " ", key)) for key in table.figures)]]
    for row in table.rows:
        lines.append([text(row.name), str(row.cases), *(mean(row.means[key], row.spreads[key]) for key in row.means)])
    for row in table.rows[1:]:
        lines.append([text(f"{table.rows[0].name} minus {row.name}"), "", *map(difference, row.differences.values())])
    return lines


def _note(table: Table) -> str:
    intervals = [own["low"] is not None for row in table.rows for own in row.differences.values()]
    sentences = {
        "After a mean comes the standard deviation of the pooled pairs.": any(row.members > 1 for row in table.rows),
        "In brackets: 95% intervals from a paired bootstrap over scenarios; bold if one excludes zero.": any(intervals),
        f"A difference over fewer than {LEAST_SCENARIOS} shared scenarios has no interval.": not all(intervals),
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def _unit(table: Table) -> str:
    return "scenarios" if table.kind == OPEN_LOOP else "episodes"


def _one_line(name: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in name)


def _no_formula(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    name = _one_line(name)
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
