"""Three-vectors as tuples, which compiled code keeps in registers."""

import math
from typing import Any

from heliolinc_db.compiled import inlined

Vector = tuple[float, float, float]
ZERO = (0.0, 0.0, 0.0)


@inlined
def load(array: Any, start: int) -> Vector:
    return float(array[start]), float(array[start + 1]), float(array[start + 2])


@inlined
def vec(array: Any) -> Vector:
    return float(array[0]), float(array[1]), float(array[2])


@inlined
def store(array: Any, start: int, a: Vector) -> None:
    array[start], array[start + 1], array[start + 2] = a


@inlined
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inlined
def sub(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def scale(a: Vector, k: float) -> Vector:
    return a[0] * k, a[1] * k, a[2] * k


@inlined
def along(a: Vector, b: Vector, k: float) -> Vector:
    """a + k b."""
    return a[0] + k * b[0], a[1] + k * b[1], a[2] + k * b[2]


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@inlined
def unit(a: Vector) -> Vector:
    return scale(a, 1 / norm(a))


@inlined
def across(a: Vector, direction: Vector) -> Vector:
    """The part of `a` that is perpendicular to a unit vector."""
    return along(a, direction, -dot(a, direction))


@inlined
def tangent_axes(direction: Vector) -> tuple[Vector, Vector]:
    """East and north at a unit vector. At a pole itself, those of RA 0."""
    length = math.sqrt(direction[0] ** 2 + direction[1] ** 2)
    east = (-direction[1] / length, direction[0] / length, 0.0) if length > 0 else (0.0, 1.0, 0.0)
    return east, cross(direction, east)
