"""What is evaluated: planners by name, on a checkpoint's pair or on a copy of a live one."""

import sys
import uuid
from collections.abc import Mapping, Sequence
from copy import deepcopy
from os import PathLike, fspath
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from ijp_torch.core.digests import digest
from ijp_torch.core.errors import InputError
from ijp_torch.evaluation.lineage import is_pairless, load_with_origin
from ijp_torch.evaluation.planners import Entry
from ijp_torch.planning.pair import Pair, Planner, untrained_pair
from ijp_torch.planning.planner import JointPlanner
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.windows import SceneConfig

Checkpoint = str | PathLike[str] | Pair
Checkpoints = Checkpoint | Sequence[Checkpoint] | Mapping[str, Checkpoint]
"""One, several, or several by the names that they are to have in tables."""
_Module = TypeVar("_Module", bound=nn.Module)
_OWN = "ijp"
"""The name under which the pair's own planner is evaluated."""


class _LiveEntry(Entry):
    """One whose stored results are found by a token, since a hash cannot see its code or settings."""

    token: str
    own: Planner | None

    @classmethod
    def of(cls, entry: Entry, own: Planner | None, token: str) -> "_LiveEntry":
        live = cls(*entry)
        live.token, live.own = token, own
        return live

    @property
    def is_batchable(self) -> bool:
        return self.own is None and super().is_batchable

    def digest(self) -> str:
        return digest(self.token, self.name)

    def build(self, scenario: Scenario | None = None) -> Planner:
        return super().build(scenario) if self.own is None else self.own


def make_entries(
    names: Sequence[str] | str,
    checkpoint: Checkpoints | None = None,
    *,
    predictor: nn.Module | None = None,
    planner: Planner | None = None,
    scene_config: SceneConfig | None = None,
    allow_import: bool = False,
    token: str | None = None,
) -> list[Entry]:
    """Each named planner once with each checkpoint, which supplies the parts that are not given.

    Without a checkpoint the untrained pair does. With several, entries are named after them.

    Args:
        token: Stands for the pair in the names of stored results, for a caller who knows which pairs are the same.
            By default a hash does; and a pair that cannot be hashed, as in a notebook, is never taken for another.
    """
    names = [names] if isinstance(names, str) else list(names)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError("`planners` must be one or more names; give a planner of your own as `planner`")
    names, labelled = list(dict.fromkeys(names)), _labelled(checkpoint)
    is_named = len(labelled) > 1 or isinstance(checkpoint, Mapping)
    entries: dict[str, Entry] = {}
    for label, own in labelled.items():
        for entry, function in _entries_of(names, own, predictor, planner, scene_config, allow_import):
            if is_named and not is_pairless(entry.kind):
                alone = sum(not is_pairless(name) for name in names) == 1
                entry = entry._replace(name=label if alone and label not in names else f"{entry.name} ({label})")
            if token is not None or function is not None or not _has_files(entry):
                entry = _LiveEntry.of(entry, function, token or uuid.uuid4().hex)
            entries.setdefault(entry.name, entry)
    return list(entries.values())


def _labelled(given: Checkpoints | None) -> dict[str, Checkpoint | None]:
    """A file is named as it was given, and a live pair by its place in the list."""
    labelled: dict[str, Checkpoint | None]
    if isinstance(given, Mapping):
        labelled = {str(name): own for name, own in given.items()}
    elif isinstance(given, str | Pair) or not isinstance(given, Sequence):
        labelled = {"": given}
    else:
        listed: Sequence[Any] = given
        labelled = {
            fspath(own) if isinstance(own, str | PathLike) else f"pair {number}": own
            for number, own in enumerate(listed, 1)
        }
    if not labelled:
        raise InputError("`checkpoint` is empty; give one or more, or None for the untrained pair")
    return labelled


def _entries_of(
    names: Sequence[str],
    checkpoint: Checkpoint | None,
    predictor: nn.Module | None,
    planner: Planner | None,
    scene_config: SceneConfig | None,
    allow_import: bool,
) -> list[tuple[Entry, Planner | None]]:
    """Each with the function that plans in place of its pair's planner, if one does."""
    if isinstance(checkpoint, Pair):
        predictor = checkpoint.predictor if predictor is None else predictor
        planner = checkpoint.planner if planner is None else planner
        scene_config, checkpoint = scene_config or checkpoint.scene_config, None
    if not isinstance(checkpoint, str | PathLike | None):
        raise InputError(f"the checkpoint is a {type(checkpoint).__name__}; give modules as `predictor` and `planner`")
    if not isinstance(predictor, nn.Module | None):
        raise InputError(f"the predictor is {predictor!r}; it must be a torch.nn.Module")
    if planner is not None and (isinstance(planner, type) or not callable(planner)):
        raise InputError(f"the planner is {planner!r}; it must be a module or a function. Names go in `planners`")

    pair, origin = (untrained_pair(), {}) if checkpoint is None else load_with_origin(checkpoint, allow_import)
    origin["live"] = [part for part, given in (("predictor", predictor), ("planner", planner)) if given is not None]
    if isinstance(planner, nn.Module):
        planner = _snapshot(planner)
    pair = Pair(
        pair.predictor if predictor is None else _snapshot(predictor).float(),
        planner if isinstance(planner, JointPlanner) else pair.planner,
        scene_config or pair.scene_config,
    )
    function = None if isinstance(planner, JointPlanner) else planner
    entries = []
    for name in names:
        entry = Entry.parse(name, pair)
        own = function if entry.kind == _OWN else None
        about = {} if own is None else {"function": getattr(own, "__qualname__", type(own).__qualname__)}
        entries.append((entry._replace(origin={"planner": name, **origin, **about}), own))
    return entries


def _snapshot(module: _Module) -> _Module:
    """A copy on the CPU, in evaluation mode and in single precision at least. The original is not touched."""
    # Torch refuses to copy a tensor that is on the tape, such as an activation that a module has kept.
    kept = (value for part in module.modules() for value in vars(part).values() if isinstance(value, Tensor))
    copies: dict[int, Any] = {id(value): value.detach().clone() for value in kept if not value.is_leaf}
    try:
        copy = deepcopy(module, copies).cpu().eval()
    except (TypeError, RuntimeError) as error:
        raise InputError(f"{type(module).__name__} is evaluated as a copy, and cannot be copied: {error}") from error
    halved = any(own.dtype in (torch.float16, torch.bfloat16) for own in copy.parameters())
    return copy.float() if halved else copy


def _has_files(entry: Entry) -> bool:
    """Whether all its classes come from files, which `Entry.digest` can read."""
    modules = {type(part).__module__ for whole in entry.pair[:2] for part in whole.modules()}
    modules.add(entry.kind.replace(":", ".").rpartition(".")[0])
    return "__main__" not in modules and all(
        getattr(sys.modules[name], "__file__", None) for name in modules & sys.modules.keys()
    )
