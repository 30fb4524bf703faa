"""The piece of sky that an exposure covers: a circle, or four corners joined by great circles.

Corners are unit vectors, [exposure, corner, axis], and all NaN for a circle.
"""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Floats
from heliolinc_db.sky.directions import east_north


def angle_deg(first: Floats, second: Floats) -> Floats:
    chord = np.linalg.norm(first - second, axis=-1)
    return np.degrees(2 * np.arcsin(np.minimum(chord / 2, 1)))


def rectangles(
    centres: Floats, width_deg: Floats, height_deg: Floats, rotation_deg: Floats
) -> Floats:
    """The corners of flat detectors, whose height points `rotation_deg` east of north."""
    east, north = east_north(centres)
    turn = np.radians(rotation_deg)[:, None]
    up = np.cos(turn) * north + np.sin(turn) * east
    side = np.cos(turn) * east - np.sin(turn) * north
    up *= np.tan(np.radians(height_deg) / 2)[:, None]
    side *= np.tan(np.radians(width_deg) / 2)[:, None]
    corners = centres[:, None] + np.stack([-side - up, side - up, side + up, up - side], axis=1)
    return corners / np.linalg.norm(corners, axis=-1, keepdims=True)


def order_around(corners: Floats) -> NDArray[np.intp]:
    """For corners in any order, the order from the first that has the inside on its left."""
    east, north = east_north(corners.sum(axis=1, keepdims=True))
    bearing = np.arctan2((corners * north).sum(axis=-1), (corners * east).sum(axis=-1))
    return np.argsort((bearing - bearing[:, :1]) % (2 * np.pi), axis=1)


def edge_poles(corners: Floats) -> Floats:
    """For ordered corners, the pole of each edge that is on the inner side."""
    poles = np.cross(corners, np.roll(corners, -1, axis=1))
    return poles / np.maximum(np.linalg.norm(poles, axis=-1, keepdims=True), 1e-300)


def is_convex(corners: Floats) -> NDArray[np.bool_]:
    """Whether ordered corners turn the same way each time, and so enclose an area."""
    return ((edge_poles(corners) * np.roll(corners, -2, axis=1)).sum(axis=-1) > 1e-9).all(axis=1)


def depth_deg(points: Floats, centres: Floats, radius_deg: Floats, poles: Floats) -> Floats:
    """How far each point is inside the nearest edge of its footprint. Negative outside."""
    nearest = np.einsum("nkx,nx->nk", poles, points).min(axis=1)
    in_polygon = np.degrees(np.arcsin(np.clip(nearest, -1, 1)))
    return np.where(np.isnan(nearest), radius_deg - angle_deg(points, centres), in_polygon)
