"""Hashes that name stored results by what they were made from."""

import hashlib
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np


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


def seed_of(*parts: Any) -> int:
    """A seed that is the same in every process."""
    return int(digest(*parts)[:15], 16)
