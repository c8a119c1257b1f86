"""Reading an offline wandb run back."""

import struct

import wandb
from wandb.proto.wandb_internal_pb2 import Record

_BLOCK, _HEADER = 32768, 7


def _records(path):
    """The file is a LevelDB log after a short header: blocks of fragments, each with checksum, length and type."""
    data, position, pending = path.read_bytes(), _HEADER, b""
    while position + _HEADER <= len(data):
        if (left := -position % _BLOCK) and left < _HEADER:
            position += left
            continue
        _, length, kind = struct.unpack_from("<IHB", data, position)
        pending += data[position + _HEADER : position + _HEADER + length]
        position += _HEADER + length
        if kind in (1, 4):
            yield Record.FromString(pending)
            pending = b""


def runs_in(folder):
    """The records of each offline run, oldest first."""
    wandb.teardown()  # wandb's service may still be writing when `finish` returns
    return [list(_records(path)) for path in sorted(folder.glob("wandb/offline-run-*/*.wandb"))]


def logged_keys(folder):
    runs = runs_in(folder)
    assert runs, "no offline run"
    return {item.key or item.nested_key[0] for records in runs for record in records for item in record.history.item}
