"""The cache's file format: the windows of a few scenarios as one Arrow table, read through a memory map."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import torch

from ijp_torch.core.errors import InputError
from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.datasets.samples import Sample
from ijp_torch.runtime.files import atomic_write
from ijp_torch.world.scene import Counterfactual, Frame, Future, LanePieces, RoutePath, RouteRules, Scene

FORMAT_VERSION = 2
"""Version 1 had no `RouteRules`."""
_ABOUT, _NOTES = b"ijp_torch", b"ijp_torch_notes"


class Contents(NamedTuple):
    """What a shard holds."""

    windows: int
    scenarios: int
    skipped: list[str]
    """The name and the cause of each scenario that could not be used."""


def write_shard(
    path: Path, samples: Sequence[Sample], scenarios: int, skipped: list[str], notes: dict[str, Any] | None = None
) -> None:
    """One row for each window, and one column for each tensor, whose shape is in the column's metadata.

    Args:
        notes: Plain data, for `read_notes`.
    """
    rows = [_leaves(scene, "scene") | _leaves(future, "future") for scene, future in samples]
    fields, columns, constants = [], [], {}
    for name, first in rows[0].items() if rows else ():
        if isinstance(first, torch.Tensor):
            values = [row[name].numpy().ravel() for row in rows]
            column = pa.LargeListArray.from_arrays(np.cumsum([0, *map(len, values)]), np.concatenate(values))
            shape = first.shape[2:] if first.ndim > 1 else None  # None for one number a window
            fields.append(pa.field(name, column.type, metadata={"shape": json.dumps(shape)}))
            columns.append(column)
        elif isinstance(first, tuple):
            fields.append(pa.field(name, pa.large_string()))
            columns.append(pa.array([json.dumps(row[name][0]) for row in rows], pa.large_string()))
        else:
            constants[name] = first
    about = {"format_version": FORMAT_VERSION, "contents": Contents(len(rows), scenarios, skipped), **constants}
    schema = pa.schema(fields, {_ABOUT: json.dumps(about)} | ({_NOTES: json.dumps(notes)} if notes else {}))
    with atomic_write(path) as draft, draft.open("wb") as stream, pa.ipc.new_file(stream, schema) as writer:
        writer.write_batch(pa.record_batch(columns, schema=schema))


def read_contents(path: Path) -> Contents | None:
    """None if the file is missing or unusable, so that it is made again."""
    try:
        with pa.memory_map(str(path)) as source:
            about = json.loads(pa.ipc.open_file(source).schema.metadata[_ABOUT])
        return Contents(*about["contents"]) if about["format_version"] in (1, FORMAT_VERSION) else None
    except (OSError, pa.ArrowException, ValueError, KeyError, TypeError):
        return None


def read_notes(path: Path) -> dict[str, Any]:
    """Of a file that `read_contents` has found usable."""
    with pa.memory_map(str(path)) as source:
        return json.loads(pa.ipc.open_file(source).schema.metadata.get(_NOTES, "{}"))


def read_sample(path: Path, row: int) -> Sample:
    """One window. The file is mapped for this call alone, so neither memory nor open files add up."""
    try:
        with pa.memory_map(str(path)) as source:
            table = pa.ipc.open_file(source).get_batch(0)
            leaves = json.loads(table.schema.metadata[_ABOUT])
            leaves |= {field.name: _cell(field, column[row]) for field, column in zip(table.schema, table, strict=True)}
    except (OSError, pa.ArrowException, ValueError) as error:
        raise InputError(f"{path}: this file of the cache has gone or is damaged; delete it and run again") from error

    def below(prefix: str) -> dict[str, Any]:
        split = {name: name.rpartition(".") for name in leaves}
        return {own: leaves[name] for name, (parent, _, own) in split.items() if parent == prefix}

    future, route = below("future"), below("scene.route")
    if rules := below("scene.route.rules"):
        route["rules"] = RouteRules(**rules)
    scene = Scene(lanes=LanePieces(**below("scene.lanes")), route=RoutePath(**route), **below("scene"))
    return scene, (Counterfactual if "affected" in future else Future)(**future)


def _leaves(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, TensorDataclass):
        return {name: value}
    return {path: leaf for key, item in value.items() for path, leaf in _leaves(item, f"{name}.{key}").items()}


def _cell(field: pa.Field, cell: pa.Scalar) -> Any:
    if field.metadata is None:
        scenario, time, agent_ids, *pose = json.loads(cell.as_py())
        return (Frame(scenario, time, tuple(agent_ids), *pose),)
    values, shape = cell.values.to_numpy(zero_copy_only=False), json.loads(field.metadata[b"shape"])
    return torch.from_numpy((values if shape is None else values.reshape(1, -1, *shape)).copy())
