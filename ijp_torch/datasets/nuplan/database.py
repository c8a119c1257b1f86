"""Opening nuPlan's SQLite files."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path, PurePath

from ijp_torch.core.errors import InputError


@contextmanager
def opened(path: Path, what: str) -> Iterator[sqlite3.Connection]:
    """A read-only connection. Whatever the content makes fail becomes an error that says the file is not `what`."""
    path.stat()
    try:
        with closing(sqlite3.connect(read_only_uri(path.resolve()), uri=True)) as connection:
            yield connection
    except InputError:
        raise
    except (sqlite3.Error, LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"not {what}, or a damaged one: {cause}") from error


def read_only_uri(path: PurePath) -> str:
    """Of an absolute path. SQLite refuses a URI that names a host, so a Windows server stays part of the path."""
    plain = type(path)(str(path).replace("\\\\?\\UNC\\", "\\\\", 1).removeprefix("\\\\?\\"))
    rest = plain.as_uri().removeprefix("file://")
    return f"file://{rest if rest.startswith('/') else '//' + rest}?mode=ro&immutable=1"
