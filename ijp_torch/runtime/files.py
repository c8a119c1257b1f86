"""Writing files so that a reader sees the old content or the new, never a part."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ijp_torch.core.errors import InputError


def make_folder(path: Path) -> Path:
    """Create an output folder, so that a bad one is refused before any work is done."""
    if _was_a_url(path):
        raise InputError(f"{str(path).replace(':/', '://', 1)}: this is a URL, and only a local folder will do here")
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be made a folder: {error.strerror}") from error
    if not os.access(path, os.W_OK):
        raise InputError(f"{path}: the folder is not writable")
    return path


def _was_a_url(path: Path) -> bool:
    """`Path` turns `s3://bucket` into a relative path, whose first folder is `s3:`."""
    if not (path.parts and path.parts[0].endswith(":")):
        return False
    from fsspec import available_protocols

    return path.parts[0].partition(":")[0] in available_protocols()


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` once the block has ended without an error."""
    draft = make_folder(path.parent) / f".{uuid.uuid4().hex}{path.suffix}"
    try:
        yield draft
        with draft.open("rb+") as stream:
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def write_json(path: Path, content: Any) -> None:
    """Write strict JSON atomically."""
    with atomic_write(path) as draft:
        draft.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")
