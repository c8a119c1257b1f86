"""Classes that a checkpoint's author defined in the script that was running. To Python their module is `__main__`."""

import re
import sys
from pathlib import Path
from typing import Any

_MAIN = "__main__"
_GUARD = re.compile(r"""^if +__name__ *== *["']__main__["']""", re.MULTILINE)


def running_script() -> str | None:
    """The name under which another program can import the running script. None if that would run it again."""
    main = sys.modules.get(_MAIN)
    try:
        path = Path(getattr(main, "__file__", None) or "")
        is_guarded = _GUARD.search(path.read_text(encoding="utf-8", errors="replace"))
    except OSError:
        return None
    return getattr(getattr(main, "__spec__", None), "name", path.stem) if is_guarded else None


def names_the_script(described: Any) -> bool:
    """Whether some nested dicts hold a class of `__main__`."""
    if type(described) is not dict:
        return False
    return str(described.get("class_path")).startswith(f"{_MAIN}.") or any(map(names_the_script, described.values()))


def with_script_named(described: Any, script: str) -> Any:
    """A copy of nested dicts, in which each class of `__main__` is one of the script's module."""
    if type(described) is not dict:
        return described
    named = {key: with_script_named(value, script) for key, value in described.items()}
    if isinstance(path := named.get("class_path"), str) and path.startswith(f"{_MAIN}."):
        named["class_path"] = script + path.removeprefix(_MAIN)
    return named
