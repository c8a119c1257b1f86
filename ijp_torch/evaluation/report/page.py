"""`report.html`: one file, with no outside resource."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader

from ijp_torch.evaluation.report.playback import Playback
from ijp_torch.runtime.files import atomic_write


def write_page(
    path: Path,
    metrics: Mapping[str, Any],
    figures: Sequence[str],
    worst: Sequence[Playback],
    groups: Sequence[str] = (),
    plot: bytes = b"",
) -> None:
    """Tables of some figures of `metrics`, and playbacks.

    Args:
        groups: For the `interaction` suite, what its figures are broken down by.
        plot: And its plot as SVG. It is embedded as an image, in which a planner's name can only be text.
    """
    template = Environment(loader=PackageLoader(__package__, "."), autoescape=True).get_template("page.html")
    text = template.render(
        metrics=metrics,
        figures=(*figures, "fallback_rate"),
        playbacks=[playback.as_plain_data() for playback in worst],
        groups=groups,
        plot=b64encode(plot).decode(),
    )
    with atomic_write(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")
