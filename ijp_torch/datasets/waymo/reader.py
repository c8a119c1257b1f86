"""From a shard to its scenarios."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.recording import Recording, naming_part
from ijp_torch.datasets.waymo.messages import Message, parse_scenario
from ijp_torch.datasets.waymo.road import read_road
from ijp_torch.datasets.waymo.rules import with_rules
from ijp_torch.datasets.waymo.tfrecord import HEADER_SIZE, read_record, record_offsets
from ijp_torch.world.limits import check_counts
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.tracks import DEFAULT_SIZE, SAME_TIME, Kind, Track, from_velocity

SUFFIX = ".tfrecord"
_SHARD_NAME = re.compile(r"\.tfrecords?(-\d+(-of-\d+)?)?$", re.IGNORECASE)
_KINDS = {1: Kind.VEHICLE, 2: Kind.PEDESTRIAN, 3: Kind.CYCLIST}
"""Every other type is a static obstacle."""
_NESTED = rb"\n[\x80-\xff]{0,4}[\x01-\x7f]"
"""Field 1 of a message, and its length."""
_OTHER_RECORDS = {
    re.compile(_NESTED * 3 + rb"[a-z_/]{5}"): "tf.Example records; take the shards of the data set's `scenario` folder",
    re.compile(_NESTED * 2 + rb"[\w-]{8}"): "frames of the Perception data set; take shards of the Motion data set",
}
"""How Waymo's other shards begin: with the name of a feature, or of a drive. A `Scenario` begins with times."""
_CLOCK_JITTER = 0.01
"""A time step within this share of a whole number of hundredths of a second is taken as that."""


def is_shard(path: Path) -> bool:
    """Whether a name is like `a.tfrecord` or `training.tfrecord-00000-of-01000`."""
    return _SHARD_NAME.search(path.name) is not None


def list_shard(path: Path) -> Iterator[Recording]:
    """The whole records of a shard, named `FILE:NUMBER`. None of them is parsed or held."""
    files = (path,)
    for number, offset in enumerate(record_offsets(path)):
        if number == 0:
            _refuse_other_records(path)
        yield Recording(f"{path.name}:{number}", _read_record, (path, number, offset), files, revision=1)


def _refuse_other_records(path: Path) -> None:
    with path.open("rb") as stream:
        start = stream.read(HEADER_SIZE + 32)[HEADER_SIZE:]
    for pattern, content in _OTHER_RECORDS.items():
        if pattern.match(start):
            raise InputError(f"it holds no Scenario records, but {content}")


def _read_record(path: Path, number: int, offset: int) -> Scenario:
    with naming_part(f"record {number}"), path.open("rb") as stream, np.errstate(all="ignore"):
        return _scenario(parse_scenario(read_record(stream, offset)), path.name)


def _scenario(message: Message, name: str) -> Scenario:
    if not message.tracks:
        raise InputError("it has no tracks, so it is not a Scenario of the Waymo Open Motion data set")
    check_counts(tracks=len(message.tracks))
    times, step = _clock(np.array(message.timestamps_seconds))
    tracks: dict[str, Track] = {}
    for entry in message.tracks:
        with naming_part(f"track {entry.id}"):
            if str(entry.id) in tracks:
                raise InputError("its id is used twice")
            if (track := _track(entry, times)) is not None:
                tracks[str(entry.id)] = track
    if not tracks:
        raise InputError("none of its tracks has a valid state")

    ego = present = None
    if message.HasField("sdc_track_index") and 0 <= message.sdc_track_index < len(message.tracks):
        ego = str(message.tracks[message.sdc_track_index].id)
    if message.HasField("current_time_index") and 0 <= message.current_time_index < len(times):
        present = float(times[message.current_time_index])
    road = read_road(message.map_features)
    return Scenario(
        name,
        step,
        tracks,
        with_rules(road.lanes, message, times),
        ego=ego if ego in tracks else None,
        areas=road.areas,
        crossings=road.crossings,
        present=present,
        future_withheld=present is not None and all(own.times[-1] < present + SAME_TIME for own in tracks.values()),
    )


def _clock(stamps: np.ndarray) -> tuple[np.ndarray, float]:
    """The times of the frames and their step. The car's clock jitters; frames are put on an even grid."""
    steps = np.diff(stamps)
    if not len(steps) or not (np.isfinite(steps) & (steps > SAME_TIME)).all():
        raise InputError("it needs two or more timestamps that increase")
    usual = float(np.median(steps))
    step = round(usual, 2 if abs(round(usual, 2) - usual) < _CLOCK_JITTER * usual else 6)
    frames = np.concatenate([[0.0], np.maximum(np.round(steps / step), 1).cumsum()])
    return (frames * step).round(9), step


def _track(entry: Message, times: np.ndarray) -> Track | None:
    """None if it has no valid state. Invalid states hold fillers."""
    if len(entry.states) > len(times):
        raise InputError(f"it has {len(entry.states)} states for {len(times)} timestamps")
    rows = np.array(
        [
            (time, own.center_x, own.center_y, own.velocity_x, own.velocity_y, own.heading, own.length, own.width)
            for time, own in zip(times.tolist(), entry.states, strict=False)
            if own.valid
        ]
    )
    if not len(rows):
        return None
    kind = _KINDS.get(entry.object_type, Kind.STATIC)
    size = np.median(rows[:, 6:], axis=0).round(6)
    length, width = np.where(size > 0, size, DEFAULT_SIZE[kind]).tolist()
    ground = [own.center_z - own.height / 2 for own in entry.states if own.valid and own.HasField("center_z")]
    elevation = np.array(ground) if len(ground) == len(rows) and np.isfinite(ground).all() else None
    states = from_velocity(kind, rows[:, 0], rows[:, 1:6])
    return Track(kind, length, width, rows[:, 0], states, fleeting=True, elevation=elevation)
