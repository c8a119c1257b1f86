"""The fields of Waymo's `Scenario` message that we read. Protobuf skips all others, such as lidar."""

from functools import cache
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from ijp_torch.core.errors import InputError

Message = Any
"""The classes are made at run time."""

_FIELDS: dict[str, dict[int, str]] = {
    "Scenario": {
        1: "repeated double timestamps_seconds",
        2: "repeated Track tracks",
        6: "int32 sdc_track_index",
        7: "repeated DynamicMapState dynamic_map_states",
        8: "repeated MapFeature map_features",
        10: "int32 current_time_index",
    },
    "Track": {1: "int32 id", 2: "int32 object_type", 3: "repeated ObjectState states"},
    "ObjectState": {
        2: "double center_x",
        3: "double center_y",
        4: "double center_z",
        5: "float length",
        6: "float width",
        7: "float height",
        8: "float heading",
        9: "float velocity_x",
        10: "float velocity_y",
        11: "bool valid",
    },
    "DynamicMapState": {1: "repeated LaneState lane_states"},
    "LaneState": {1: "int64 lane", 2: "int32 state", 3: "Point stop_point"},
    "MapFeature": {
        1: "int64 id",
        3: "LaneCenter lane",
        4: "Line road_line",
        5: "Line road_edge",
        7: "StopSign stop_sign",
        8: "Area crosswalk",
        10: "Area driveway",
    },
    "LaneCenter": {
        1: "double speed_limit_mph",
        2: "int32 type",
        8: "repeated Point polyline",
        10: "repeated int64 exit_lanes",
        11: "repeated Neighbor left_neighbors",
        12: "repeated Neighbor right_neighbors",
        13: "repeated Boundary left_boundaries",
        14: "repeated Boundary right_boundaries",
    },
    "Neighbor": {1: "int64 feature_id", 2: "int32 self_start_index", 3: "int32 self_end_index"},
    "Boundary": {
        1: "int32 lane_start_index",
        2: "int32 lane_end_index",
        3: "int64 boundary_feature_id",
        4: "int32 boundary_type",
    },
    "Line": {2: "repeated Point polyline"},
    "Area": {1: "repeated Point polygon"},
    "StopSign": {1: "repeated int64 lane", 2: "Point position"},
    "Point": {1: "double x", 2: "double y", 3: "double z"},
}
"""By field number. Enums are declared as integers, so that a value which a later release adds is kept. Protobuf reads
repeated numbers whether they are packed or not."""


def parse_scenario(record: bytes) -> Message:
    """The message of one record."""
    try:
        return _scenario_class().FromString(record)
    except DecodeError as error:
        raise InputError("it is not a Scenario message of the Waymo Open Motion data set") from error


@cache
def _scenario_class() -> Any:
    """In a pool of its own, so that Waymo's package can be loaded beside ours."""
    field_type = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="motion.proto", package="motion", syntax="proto2")
    for message_name, fields in _FIELDS.items():
        message = file.message_type.add(name=message_name)
        for number, declaration in fields.items():
            *repeated, kind, name = declaration.split()
            label = field_type.LABEL_REPEATED if repeated else field_type.LABEL_OPTIONAL
            field = message.field.add(name=name, number=number, label=label)
            if kind in _FIELDS:
                field.type, field.type_name = field_type.TYPE_MESSAGE, f".motion.{kind}"
            else:
                field.type = field_type.Type.Value(f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("motion.Scenario"))
