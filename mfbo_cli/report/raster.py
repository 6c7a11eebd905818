"""Shaded pictures of a mesh, made with no display and no GPU."""

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from scipy.ndimage import uniform_filter

from mfbo_cli.design.space import Array

_AZIMUTH, _ELEVATION = np.radians(32.0), np.radians(22.0)
# The rows are the picture's right and up, and the direction to the viewer.
_RIGHT = np.array([np.cos(_AZIMUTH), np.sin(_AZIMUTH), 0.0])
_BACK = np.array([_RIGHT[1], -_RIGHT[0], np.tan(_ELEVATION)]) * np.cos(_ELEVATION)
_CAMERA = np.array([_RIGHT, np.cross(_BACK, _RIGHT), _BACK])
_LIGHT = np.array([-0.35, 0.65, 0.67])
_OVERSAMPLING = 2


def render(
    vertices: NDArray[np.floating],
    faces: NDArray[np.integer],
    colours: Array,
    frame: tuple[Array, float],
    pixels: int,
    *,
    smooth: bool = False,
) -> Image.Image:
    """A square picture of `faces` (n, 3 or 4), which run anticlockwise as seen from outside.

    `colours` are RGB from 0 to 1, one in all or one a face. `frame` comes from `framing`.
    """
    centre, width = frame
    side = pixels * _OVERSAMPLING
    points = (vertices @ _CAMERA.T - centre) / width
    corners = points[faces]
    normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1])
    if faces.shape[1] == 3:
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    depths = corners[:, :, 2].mean(axis=1)
    facing = np.flatnonzero(normals[:, 2] > 0)
    seen = _nearest_faces(corners, facing[np.argsort(depths[facing])], side)
    solid = seen >= 0

    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-30)
    light = (0.5 + 0.62 * (normals @ _LIGHT).clip(0)).astype(np.float32)[seen]
    if smooth:
        light = _blurred(light, solid, side // 130)
    depth = depths.astype(np.float32)[seen]
    # Whatever lies behind its surroundings is in their shade.
    hollow = (_blurred(depth, solid, side // 12) - depth).clip(0)
    light *= 0.35 + 0.65 * np.exp(-11 * hollow)

    paint = np.broadcast_to(255 * colours, (len(faces), 3)).astype(np.float32)
    rgb = (paint[seen] * light[..., None]).clip(0, 255).astype(np.uint8)
    rgb[~solid] = 255
    return Image.fromarray(rgb).reduce(_OVERSAMPLING)


def framing(vertices: NDArray[np.floating]) -> tuple[Array, float]:
    """The centre and the width of a picture that holds `vertices` (..., 3)."""
    points = vertices.reshape(-1, 3) @ _CAMERA.T
    low, high = points.min(axis=0), points.max(axis=0)
    return (low + high) / 2, 1.04 * float((high - low)[:2].max())


def _nearest_faces(
    corners: Array, far_to_near: NDArray[np.integer], side: int
) -> NDArray[np.int32]:
    """The face that each pixel shows, or -1."""
    outlines = (corners[far_to_near, :, :2] * [1, -1] + 0.5) * side
    canvas = Image.new("I", (side, side), -1)
    draw = ImageDraw.Draw(canvas)
    flat = outlines.reshape(len(far_to_near), -1).tolist()
    for face, outline in zip(far_to_near.tolist(), flat, strict=True):
        draw.polygon(outline, fill=face)
    return np.asarray(canvas)


def _blurred(
    values: NDArray[np.float32], mask: NDArray[np.bool_], size: int
) -> NDArray[np.float32]:
    """The mean of `values` over the nearby pixels within `mask`."""
    total, weight = values * mask, mask.astype(np.float32)
    for _ in range(2):
        total, weight = (uniform_filter(image, size | 1) for image in (total, weight))
    return np.where(mask, total / weight.clip(1e-6), values)
