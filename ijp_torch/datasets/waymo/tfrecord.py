"""TFRecord files. Each record is its length, a checksum of that, its bytes, and a checksum of those."""

import struct
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.limits import require_small

_HEADER, _FOOTER = struct.Struct("<QI"), struct.Struct("<I")
HEADER_SIZE = _HEADER.size
_GZIP_MAGIC = b"\x1f\x8b"
_POLYNOMIAL, _MASK = 0x82F63B78, 0xA282EAD8
"""That of CRC-32C, and what TFRecord adds to it."""
_ALL_BITS = 0xFFFFFFFF


def record_offsets(path: Path) -> Iterator[int]:
    """Where each whole record starts, from the headers alone. After the last, a damaged end raises `InputError`."""
    size, offset, count = path.stat().st_size, 0, 0
    if not size:
        raise InputError("the file is empty")
    with path.open("rb", buffering=0) as stream:
        while offset < size:
            stream.seek(offset)
            header = stream.read(HEADER_SIZE)
            length = _length(header)
            if length is None and len(header) == HEADER_SIZE:
                if count:
                    raise InputError(f"the shard is damaged at byte {offset:,}, after {count} whole records")
                zipped = header.startswith(_GZIP_MAGIC)
                raise InputError("the shard is compressed; unzip it" if zipped else "not a TFRecord file")
            if length is None or (end := offset + HEADER_SIZE + length + _FOOTER.size) > size:
                raise InputError(f"the shard is cut off after {count} whole records; download it again")
            yield offset
            offset, count = end, count + 1


def read_record(stream: IO[bytes], offset: int) -> bytes:
    """The bytes of the record that starts at an offset."""
    stream.seek(offset)
    length = _length(stream.read(HEADER_SIZE))
    if length is None:
        raise InputError("the shard has changed since it was listed")
    require_small(length)
    record = stream.read(length)
    checksum = _compiled_crc()(np.frombuffer(record, np.uint8), np.array(_crc_table(), np.int64))
    if stream.read(_FOOTER.size) != _FOOTER.pack(_masked(checksum)):
        raise InputError("its checksum is wrong, so it is damaged; download the shard again")
    return record


def _length(header: bytes) -> int | None:
    """None if the header is incomplete or fails its checksum."""
    if len(header) < HEADER_SIZE:
        return None
    length, checksum = _HEADER.unpack(header)
    return length if checksum == _masked(_crc(header[:8], _crc_table())) else None


def _masked(crc: int) -> int:
    return ((crc >> 15 | crc << 17) + _MASK) & _ALL_BITS


def _crc(content: Any, table: Any) -> int:
    crc = _ALL_BITS
    for byte in content:
        crc = table[(crc ^ byte) & 0xFF] ^ (crc >> 8)
    return crc ^ _ALL_BITS


@cache
def _compiled_crc() -> Callable[..., Any]:
    """A record has a million bytes, which are too many for Python."""
    from ijp_torch.qp.numba.jit import entry_point

    return entry_point(_crc)  # type: ignore[arg-type]


@cache
def _crc_table() -> list[int]:
    table = list(range(256))
    for _ in range(8):
        table = [entry >> 1 ^ (_POLYNOMIAL if entry & 1 else 0) for entry in table]
    return table
