"""Reading an offline wandb run back."""

import struct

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


def logged_keys(folder):
    paths = list(folder.glob("wandb/offline-run-*/*.wandb"))
    assert paths, "no offline run"
    return {
        item.key or item.nested_key[0] for path in paths for record in _records(path) for item in record.history.item
    }


def runs_in(folder):
    """The records of each offline run, oldest first."""
    return [list(_records(path)) for path in sorted(folder.glob("wandb/offline-run-*/*.wandb"))]
