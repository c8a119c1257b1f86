"""`ijp compare`."""

from argparse import Namespace

from ijp_torch.evaluation.tables.formats import FORMATS
from ijp_torch.evaluation.tables.pooling import make_table
from ijp_torch.evaluation.tables.results import read_results
from ijp_torch.runtime.files import atomic_write


def run(arguments: Namespace) -> None:
    """Print one table of some stored evaluations, or write it to a file."""
    figures = arguments.figures.split(",") if arguments.figures else ()
    text = FORMATS[arguments.format](make_table(*read_results(arguments.folders), arguments.pool or (), figures))
    if arguments.out is None:
        print(text, end="")
        return
    with atomic_write(arguments.out) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")
