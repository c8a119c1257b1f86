"""Waymo shards, written byte by byte from the published field numbers, without protobuf or the reader's code."""

import struct

import numpy as np

STEPS = 91
GROUND = 7.0


def varint(value):
    value &= 2**64 - 1
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + varint(value >> 7)


def whole(field, *values):
    return b"".join(varint(field << 3) + varint(int(value)) for value in values)


def double(field, *values):
    return b"".join(varint(field << 3 | 1) + struct.pack("<d", value) for value in values)


def single(field, value):
    return varint(field << 3 | 5) + struct.pack("<f", value)


def nested(field, *contents):
    return b"".join(varint(field << 3 | 2) + varint(len(content)) + content for content in contents)


def points(field, rows, z=GROUND):
    return nested(field, *(double(1, x) + double(2, y) + double(3, z) for x, y in rows))


def line(start, end, count=21):
    return np.linspace(start, end, count)


def track(name, kind, start, velocity, size=(4.5, 2.0), valid=range(STEPS), steps=STEPS, z=GROUND):
    def state(step):
        if step not in valid:
            return double(2, -1) + double(3, -1) + single(5, -1) + whole(11, 0)
        x, y = np.add(start, np.multiply(velocity, step / 10))
        box = single(5, size[0]) + single(6, size[1]) + single(7, 1.5) + single(8, np.arctan2(*velocity[::-1]))
        return (
            double(2, x)
            + double(3, y)
            + double(4, z + 0.75)
            + box
            + single(9, velocity[0])
            + single(10, velocity[1])
            + whole(11, 1)
        )

    return nested(2, whole(1, name) + whole(2, kind) + nested(3, *map(state, range(steps))))


def lane(name, centre, exits=(), mph=25.0, kind=2, extra=b"", packed=True, z=GROUND):
    following = nested(10, b"".join(map(varint, exits))) if packed else whole(10, *exits)
    return nested(
        8, whole(1, name) + nested(3, double(1, mph) + whole(2, kind) + points(8, centre, z) + following + extra)
    )


def beside(field, other, first, last, line_type=0):
    """A neighbour (fields 11 and 12) or a boundary (13 and 14), to the left and to the right."""
    if field in (11, 12):
        return nested(field, whole(1, other) + whole(2, first) + whole(3, last))
    return nested(field, whole(1, first) + whole(2, last) + whole(3, other) + whole(4, line_type))


def record(steps=STEPS, packed=False, lights=None, shift=0.0, extra=b""):
    """Two lanes eastwards to x = 100. There lane 1 goes on as 3, under a light, or bears right as 4, at a stop sign."""
    times = np.arange(steps) * 0.10002
    lights = [4] * 30 + [0] * 5 + [6] * 56 if lights is None else lights
    clock = nested(1, times.astype("<f8").tobytes()) if packed else double(1, *times)
    tracks = [
        track(7, 1, (40, 3.5), (6, 0), valid=[*range(20), *range(30, 60)], steps=steps),
        track(0, 1, (10 + shift, 0), (8, 0), size=(5.25, 2.25), steps=steps),
        track(9, 2, (95, -6), (0, 1), size=(0.75, 0.75), steps=steps),
        track(11, 3, (20, -3), (4, 0), size=(1.75, 0.5), steps=steps),
        track(12, 4, (60, -7), (0, 0), size=(0, 0), steps=steps),
        track(13, 1, (0, 0), (0, 0), valid=(), steps=steps),
    ]
    features = [
        lane(1, line((0, 0), (100, 0)), (3, 4), packed=packed, extra=beside(11, 2, 0, 20) + beside(14, 21, 0, 20)),
        lane(2, line((0, 3.5), (100, 3.5)), extra=beside(12, 1, 0, 20) + beside(13, 20, 0, 20, line_type=7)),
        lane(3, line((100, 0), (200, 0)), (999,), mph=0, extra=beside(12, 4, 0, 2)),
        lane(4, line((100, 0), (190, -40)), extra=beside(11, 3, 0, 2)),
        lane(5, line((0, -3), (100, -3)), kind=3),
        lane(6, [(-1, 0)], (1,)),
        nested(8, whole(1, 20) + nested(4, whole(1, 7) + points(2, line((0, 5.1), (100, 5.1))))),
        nested(8, whole(1, 21) + nested(5, whole(1, 1) + points(2, line((0, -4.5), (100, -4.5))))),
        nested(8, whole(1, 22) + nested(7, whole(1, 4, 998) + points(2, [(99, -5)]))),
        nested(8, whole(1, 23) + nested(8, points(1, [(94, -5), (97, -5), (97, 6), (94, 6)]))),
    ]
    signals = (nested(1, whole(1, 3) + whole(2, state) + points(3, [(101, 0)])) for state in lights[:steps])
    about = nested(5, b"example") + whole(6, 1) + whole(10, 10)
    return clock + b"".join(tracks) + about + nested(7, *signals) + b"".join(features) + extra


def _remainder(value):
    for _ in range(8):
        value = value >> 1 ^ 0x82F63B78 * (value & 1)
    return value


_REMAINDERS = [_remainder(byte) for byte in range(256)]


def crc32c(content):
    crc = 2**32 - 1
    for byte in content:
        crc = _REMAINDERS[crc & 255 ^ byte] ^ crc >> 8
    return crc ^ 2**32 - 1


def framed(content):
    def checksum(part):
        crc = crc32c(part)
        return struct.pack("<I", ((crc >> 15 | crc << 17) + 0xA282EAD8) % 2**32)

    length = struct.pack("<Q", len(content))
    return length + checksum(length) + content + checksum(content)


def write_shard(path, records):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(map(framed, records)))
    return path
