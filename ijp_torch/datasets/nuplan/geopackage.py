"""The vector layers of a GeoPackage, in the coordinates that nuPlan's logs use."""

import sqlite3
from typing import Any

import numpy as np
import pyproj
import shapely

from ijp_torch.core.errors import InputError

Feature = dict[str, Any]

_ENVELOPE_BYTES = (0, 32, 48, 48, 64)
"""After a geometry's header of eight bytes, by the three flag bits that say which bounds follow."""


class GeoPackage:
    """Reads layers from an open file."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        query = (
            "SELECT table_name, column_name, organization, organization_coordsys_id, definition "
            "FROM gpkg_geometry_columns JOIN gpkg_spatial_ref_sys USING (srs_id)"
        )
        self._layers = {name: about for name, *about in connection.execute(query)}
        projection = dict(connection.execute('SELECT "key", "value" FROM meta'))["projectedCoordSystem"]
        try:
            self.projection = pyproj.CRS(projection)
        except pyproj.exceptions.CRSError as error:
            raise InputError(f"its projectedCoordSystem {projection!r} is unknown") from error

    def layer(self, name: str, required: bool = False) -> dict[str, Feature]:
        """Features by id, each with its columns and its projected `geometry`. Those without one are left out."""
        if name not in self._layers:
            if required:
                raise InputError(f"not a nuPlan map: it has no layer {name}")
            return {}
        column, organisation, code, definition = self._layers[name]
        cursor = self._connection.execute(f'SELECT rowid AS feature_id, * FROM "{name}"')
        names = [description[0] for description in cursor.description]
        features = [feature for row in cursor if (feature := dict(zip(names, row, strict=True)))[column] is not None]
        blobs = [feature.pop(column) for feature in features]
        try:
            source = pyproj.CRS(f"EPSG:{code}" if organisation.upper() == "EPSG" else definition)
            project = pyproj.Transformer.from_crs(source, self.projection, always_xy=True).transform
            shapes = shapely.from_wkb([blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :] for blob in blobs])
            shapes = shapely.transform(shapes, lambda points: np.column_stack(project(*points.T)))
        except (pyproj.exceptions.ProjError, shapely.errors.ShapelyError) as error:
            raise InputError(f"its layer {name} cannot be read: {error}") from error
        if not np.isfinite(shapely.get_coordinates(shapes)).all():
            raise InputError(f"its layer {name} has a point that is not on Earth")
        pairs = zip(features, shapes, strict=True)
        return {str(own["feature_id"]): own | {"geometry": shape} for own, shape in pairs if not shape.is_empty}


def reference(value: Any) -> str | None:
    """The id that a column names. Files hold these as integers, floats or text."""
    return None if value is None or value == "" or value != value else str(int(float(value)))
