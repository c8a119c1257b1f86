"""`report.html`: one file, with no outside resource."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from jinja2 import Environment, PackageLoader

from ijp_torch.evaluation.bootstrap import LEAST_SCENARIOS
from ijp_torch.evaluation.report.glossary import MEANINGS
from ijp_torch.evaluation.report.playback import Playback, reopening_command
from ijp_torch.runtime.files import atomic_write

_MOST_FAILURES = 300


def write_page(
    path: Path,
    metrics: Mapping[str, Any],
    figures: Sequence[str],
    failures: Sequence[Mapping[str, Any]],
    worst: Sequence[Playback],
    groups: Sequence[str] = (),
    plot: bytes = b"",
) -> None:
    """Of a closed loop: tables of some figures of `metrics`, the episodes that failed, and playbacks.

    Args:
        groups: For a suite, what its figures are broken down by.
        plot: And its plot as SVG.
    """
    shown = {(own.record["planner"], own.record["episode"]): number for number, own in enumerate(worst)}
    listed = [
        (record, shown.get((record["planner"], record["episode"])), reopening_command(path.parent, record))
        for record in failures[:_MOST_FAILURES]
    ]
    render(
        path,
        "page.html",
        metrics=metrics,
        figures=(*figures, "fallback_rate"),
        failures=listed,
        failure_count=len(failures),
        playbacks=[playback.as_plain_data(path.parent) for playback in worst],
        groups=groups,
        plot=plot,
        meanings=MEANINGS,
    )


def render(path: Path, template: str, **content: Any) -> None:
    """Fill in a template. Pictures are embedded as images, in which a user's name can only be text."""
    environment = Environment(loader=PackageLoader(__package__, "."), autoescape=True)
    environment.globals["least_scenarios"] = LEAST_SCENARIOS
    environment.filters["as_yaml"] = lambda settings: yaml.safe_dump(settings, sort_keys=False)
    environment.filters["as_source"] = lambda svg: f"data:image/svg+xml;base64,{b64encode(svg).decode()}"
    text = environment.get_template(template).render(**content)
    with atomic_write(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")
