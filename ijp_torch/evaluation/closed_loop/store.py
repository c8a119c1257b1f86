"""Finished episodes on disk, so that an interrupted evaluation resumes."""

import json
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.runtime.files import atomic_write

FORMAT_VERSION = 1


def save(path: Path, record: dict[str, Any], rollout: Rollout) -> None:
    """Write one episode's figures and rollout."""
    arrays: dict[str, Any] = {field.name: getattr(rollout, field.name) for field in fields(rollout)}
    with atomic_write(path) as draft:
        np.savez_compressed(draft, format_version=FORMAT_VERSION, record=json.dumps(record), **arrays)


def load(path: Path) -> tuple[dict[str, Any], Rollout] | None:
    """What `save` wrote; None if the file is missing or unusable, so that the episode runs again."""
    try:
        with path.open("rb") as stream, np.load(stream) as content:
            if content.zip.testzip() is not None:  # NumPy may stop reading a member before its checksum is tested
                return None
            if content["format_version"] != FORMAT_VERSION:
                return None
            arrays: dict[str, Any] = {field.name: content[field.name] for field in fields(Rollout)}
            arrays["own"] = int(arrays["own"])
            return json.loads(str(content["record"])), Rollout(**arrays)
    except Exception:  # zipfile, zlib and NumPy raise many kinds on damaged data
        return None
