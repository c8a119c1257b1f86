"""Finished episodes on disk, so that an interrupted evaluation resumes."""

import hashlib
import json
import zipfile
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.files import atomic_write

FORMAT_VERSION = 1


def digest(*parts: Any) -> str:
    """A hash of arrays, dataclasses, containers and plain values, by content."""
    state = hashlib.sha256()

    def add(value: Any) -> None:
        if isinstance(value, np.ndarray | bytes):
            state.update(value if isinstance(value, bytes) else value.tobytes())
        elif is_dataclass(value):
            add([getattr(value, field.name) for field in fields(value)])
        elif isinstance(value, dict | frozenset):
            add(list(value.items()) if isinstance(value, dict) else sorted(value))
        elif isinstance(value, list | tuple):
            for item in (len(value), *value):
                add(item)
        else:
            state.update(f"{value!r},".encode())

    add(parts)
    return state.hexdigest()[:32]


def source_digest(extra: Iterable[Path] = ()) -> str:
    """A hash of the code that drives and scores. Results of other code are never taken for this code's."""
    package = Path(__file__).parents[2]
    idle = {"cli", "training", "plotting", "report"}
    paths = (path for path in sorted(package.rglob("*.py")) if idle.isdisjoint(path.relative_to(package).parts))
    return digest([path.read_bytes() for path in (*paths, *extra)])


def save(path: Path, record: dict[str, Any], rollout: Rollout) -> None:
    """Write one episode's figures and rollout."""
    arrays: dict[str, Any] = {field.name: getattr(rollout, field.name) for field in fields(rollout)}
    with atomic_write(path) as draft:
        np.savez_compressed(draft, format_version=FORMAT_VERSION, record=json.dumps(record), **arrays)


def load(path: Path) -> tuple[dict[str, Any], Rollout] | None:
    """What `save` wrote; None if the file is missing or unusable, so that the episode runs again."""
    try:
        with path.open("rb") as stream, np.load(stream) as content:
            if content["format_version"] != FORMAT_VERSION:
                return None
            arrays: dict[str, Any] = {field.name: content[field.name] for field in fields(Rollout)}
            arrays["own"] = int(arrays["own"])
            return json.loads(str(content["record"])), Rollout(**arrays)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
