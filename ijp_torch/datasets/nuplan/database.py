"""Opening nuPlan's SQLite files."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from ijp_torch.core.errors import InputError


@contextmanager
def opened(path: Path, what: str) -> Iterator[sqlite3.Connection]:
    """A read-only connection. Whatever the content makes fail becomes an error that says the file is not `what`."""
    path.stat()
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro&immutable=1", uri=True)) as connection:
            yield connection
    except InputError:
        raise
    except (sqlite3.Error, LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"not {what}, or a damaged one: {cause}") from error
