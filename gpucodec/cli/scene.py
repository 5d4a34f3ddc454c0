"""A small ray tracer for the demo: spheres on a polished floor, under a low sun."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Vectors = NDArray[Any]  # rays x 3

_SUN = np.array([-0.42, 0.13, 0.898])
_SUNLIGHT = np.array([9.0, 5.6, 2.9])
# Each sphere's centre, radius, colour, and reflectance at normal incidence.
_SPHERES = (
    ((0.1, 1.0, 5.6), 1.0, (0.95, 0.93, 0.88), 0.9),
    ((-1.7, 0.55, 4.2), 0.55, (0.75, 0.06, 0.04), 0.05),
    ((1.75, 0.65, 4.5), 0.65, (1.0, 0.72, 0.3), 0.8),
    ((0.55, 0.28, 3.2), 0.28, (0.05, 0.25, 0.75), 0.05),
    ((3.6, 0.9, 8.5), 0.9, (0.1, 0.55, 0.25), 0.05),
)


def render(width: int = 960, height: int = 540) -> NDArray[np.float32]:
    """Renders the scene in linear RGB, with two rays a pixel."""
    random = np.random.default_rng(7)
    y, x = np.mgrid[:height, :width].reshape(2, -1)
    radiance = np.zeros((width * height, 3))
    for shift in (0.25, 0.75):
        across = (x + shift - width / 2) / height
        up = (height / 2 - y - shift) / height - 0.08
        rays = _unit(np.stack([across, up, np.full(len(x), 1.15)], 1))
        radiance += _trace(np.broadcast_to([0, 1.25, 0], rays.shape), rays, 2, random) / 2
    return radiance.reshape(height, width, 3).astype(np.float32)


def _dot(a: Vectors, b: Vectors) -> Vectors:
    product: Vectors = np.einsum("...i,...i", a, b)[..., None]
    return product


def _unit(vectors: Vectors) -> Vectors:
    unit: Vectors = vectors / np.sqrt(_dot(vectors, vectors))
    return unit


def _sky(rays: Vectors) -> Vectors:
    haze = np.exp(-6 * abs(rays[:, 1:2]))
    off_sun = 1 - _dot(rays, _unit(_SUN))
    glow = 0.12 * np.exp(-9 * off_sun) + 0.8 * np.exp(-260 * off_sun) + 3000 * (off_sun < 1.5e-4)
    sky: Vectors = (1 - haze) * [0.13, 0.3, 0.85] + haze * [1.3, 0.75, 0.45] + glow * _SUNLIGHT
    return sky


def _nearest_hit(origins: Vectors, rays: Vectors) -> tuple[Vectors, Vectors]:
    """Returns each ray's distance to its first hit, and the sphere's index, or -1 for the floor."""
    distance = np.where(rays[:, 1] < -1e-6, origins[:, 1] / -np.minimum(rays[:, 1], -1e-6), np.inf)
    sphere_index = np.full(len(rays), -1)
    for number, (centre, radius, _, _) in enumerate(_SPHERES):
        towards = np.array(centre) - origins
        along = _dot(towards, rays)[:, 0]
        discriminant = along**2 - _dot(towards, towards)[:, 0] + radius**2
        entry = along - np.sqrt(abs(discriminant))
        closer = (discriminant > 0) & (entry > 1e-4) & (entry < distance)
        distance[closer] = entry[closer]
        sphere_index[closer] = number
    return distance, sphere_index


def _trace(origins: Vectors, rays: Vectors, bounces: int, random: np.random.Generator) -> Vectors:
    """Returns the RGB radiance along each ray, following up to `bounces` reflections."""
    radiance = _sky(rays)
    distance, sphere_index = _nearest_hit(origins, rays)
    hit = np.isfinite(distance)
    rays = rays[hit]
    distance = distance[hit, None]
    sphere_index = sphere_index[hit]
    points = origins[hit] + distance * rays

    normals = np.tile([0.0, 1, 0], (len(rays), 1))
    is_pale = (np.floor(points[:, :1]) + np.floor(points[:, 2:])) % 2 == 0
    colours = np.where(is_pale, [0.62, 0.58, 0.52], [0.13, 0.13, 0.15])
    mirror = np.full((len(rays), 1), 0.03)
    sky_visibility = np.ones((len(rays), 1))
    for number, (centre, radius, colour, shine) in enumerate(_SPHERES):
        towards = np.array(centre) - points
        on = sphere_index == number
        normals[on] = -towards[on] / radius
        colours[on] = colour
        mirror[on] = shine
        covered = radius**2 * _dot(towards, normals) / _dot(towards, towards) ** 1.5
        sky_visibility *= 1 - np.clip(covered, 0, 1)

    to_sun = _unit(_SUN + 0.006 * random.standard_normal(points.shape))
    sunlit = np.isinf(_nearest_hit(points, to_sun)[0])[:, None] * np.maximum(
        _dot(normals, to_sun), 0
    )
    surface = colours * (0.6 * sunlit * _SUNLIGHT + sky_visibility * [0.36, 0.38, 0.52])
    facing = -_dot(rays, normals)
    mirrored = rays + 2 * facing * normals
    seen = _trace(points, mirrored, bounces - 1, random) if bounces else _sky(mirrored)
    fresnel = mirror + (1 - mirror) * 0.5 * (1 - facing) ** 5
    surface += fresnel * (seen * np.where(mirror > 0.5, colours, 1) - surface)
    radiance[hit] += np.exp(-((distance / 45) ** 2)) * (surface - radiance[hit])
    return radiance
