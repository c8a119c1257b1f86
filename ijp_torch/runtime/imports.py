"""Finding all the code that a user's module rests on, to tell when it has changed."""

import ast
import sys
import sysconfig
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib import metadata
from importlib.machinery import ModuleSpec
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType

from ijp_torch.core.digests import digest

_LEFT_OUT = ("ijp_torch", "torch")
"""The first is hashed whole. The second has other builds on the machines that share an evaluation."""
_IMPORTING_CALLS = ("import_module", "__import__")

_first_seen: dict[str, tuple[ModuleSpec, bytes]] = {}
"""For each loaded module, the content that its file had. Reloading a module gives it a new spec."""


def code_digest(modules: Iterable[str]) -> str:
    """A hash of some modules and of all that they import, also inside functions. No code is run.

    An installed library counts by its version and its record of files.
    """
    named, found = set(modules), dict[str, object]()
    waiting = list(named)
    while waiting:
        name = waiting.pop()
        top = name.partition(".")[0]
        if name in found or top in ("", *_LEFT_OUT) or (spec := _spec_of(name)) is None:
            continue
        if top in sys.stdlib_module_names and _is_pythons(top):
            continue
        source, release = _source_of(spec), _release_of(top)
        found[name] = source, release, _staleness(spec, source)
        if not release or name in named:
            waiting += [name.rpartition(".")[0], *_imported_by(spec, source)]
    return digest(sorted(found.items()))


def _spec_of(name: str) -> ModuleSpec | None:
    """`importlib.util.find_spec` would import the packages above it."""
    if (loaded := getattr(sys.modules.get(name), "__spec__", None)) is not None:
        return loaded
    parent, folders = name.rpartition(".")[0], None
    if parent and not (folders := getattr(_spec_of(parent), "submodule_search_locations", None)):
        return None
    for finder in sys.meta_path:
        with suppress(ImportError, AttributeError, KeyError, ValueError):
            if (spec := finder.find_spec(name, folders)) is not None:
                return spec
    return None


def _is_pythons(top: str) -> bool:
    """A user's file may have the name of a module of the standard library."""
    spec = _spec_of(top)
    return spec is None or not spec.has_location or Path(str(spec.origin)).is_relative_to(sysconfig.get_path("stdlib"))


@cache
def _release_of(top: str) -> list[str]:
    """Empty unless a package is installed as a copy. The record of an editable one lists none of its files."""
    spec, lines = _spec_of(top), []
    if spec is None or not spec.has_location:
        return []
    for distribution in map(metadata.distribution, _distributions().get(top, ())):
        if Path(str(spec.origin)).is_relative_to(str(distribution.locate_file(""))):
            record = (distribution.read_text("RECORD") or "").splitlines()
            sources = sorted(line for line in record if line.startswith((f"{top}/", f"{top}.")) and ".py," in line)
            lines += [distribution.version, digest(sources)] if sources else []
    return lines


@cache
def _distributions() -> dict[str, list[str]]:
    return dict(metadata.packages_distributions())


def _source_of(spec: ModuleSpec) -> bytes:
    with suppress(OSError, AttributeError):
        return spec.loader.get_data(spec.origin)  # type: ignore[union-attr]
    return b""


def _staleness(spec: ModuleSpec, source: bytes) -> str:
    """Unique if the file has changed under a loaded module, since results of old code must not pass for the new."""
    if spec.name not in sys.modules:
        return ""
    if spec.name not in _first_seen or _first_seen[spec.name][0] is not spec:
        _first_seen[spec.name] = spec, source
    return "" if _first_seen[spec.name][1] == source else uuid.uuid4().hex


def _imported_by(spec: ModuleSpec, source: bytes) -> Iterator[str]:
    """Names that may be modules: those in its statements, and those that it got in another way while it was loaded."""
    with suppress(SyntaxError, ValueError):  # such as a compiled extension
        for node in ast.walk(ast.parse(source)):
            for name in _named_in(node):
                with suppress(ImportError):
                    yield resolve_name(name, spec.parent)
    for value in list(getattr(sys.modules.get(spec.name), "__dict__", {}).values()):
        # A package also holds those of its modules that anybody has imported so far.
        if isinstance(value, ModuleType) and not value.__name__.startswith(f"{spec.name}."):
            yield value.__name__


def _named_in(node: ast.AST) -> list[str]:
    match node:
        case ast.Import(names=names):
            return [alias.name for alias in names]
        case ast.ImportFrom(module=module, names=names, level=level):
            base = "." * level + (module or "")
            return [base, *(f"{base}{'.' if module else ''}{alias.name}" for alias in names)]
        case ast.Call(func=ast.Name(id=call) | ast.Attribute(attr=call), args=[ast.Constant(value=str(name)), *_]):
            return [name] if call in _IMPORTING_CALLS else []
    return []
