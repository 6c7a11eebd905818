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
    corners = ((vertices @ _CAMERA.T - centre) / width).astype(np.float32)[faces]
    # Across a quad's diagonals, which for a triangle are two of its sides.
    normals = np.cross(corners[:, -2] - corners[:, 0], corners[:, -1] - corners[:, 1])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-30)
    depths = corners[:, :, 2].mean(axis=1)
    facing = np.flatnonzero(normals[:, 2] > 0)
    seen = _nearest_faces(corners, facing[np.argsort(depths[facing])], pixels * _OVERSAMPLING)

    lit = (0.52 + 0.6 * (normals @ _LIGHT).clip(0)).astype(np.float32)
    paint = np.broadcast_to(255 * colours, (len(faces), 3)) * (1 if smooth else lit[:, None])
    # The last row is the background's: it is face -1, and transparent.
    palette = np.zeros((len(faces) + 1, 4), dtype=np.uint8)
    palette[:-1, :3], palette[:-1, 3] = paint.clip(0, 255), 255
    flat = Image.fromarray(palette.take(seen, axis=0)).reduce(_OVERSAMPLING)

    seen = seen.reshape(pixels, _OVERSAMPLING, pixels, _OVERSAMPLING)[:, 0, :, 0]
    solid, depth = seen >= 0, depths[seen]
    # Whatever lies behind its surroundings is in their shade.
    hollow = (_blurred(depth, solid, pixels // 12) - depth).clip(0) * solid
    light = 0.35 + 0.65 * np.exp(-11 * hollow)
    if smooth:
        light *= _blurred(lit[seen], solid, pixels // 160)
    rgba = np.asarray(flat, dtype=np.float32)
    cover = rgba[..., 3:] / 255
    rgb = rgba[..., :3] * light[..., None] * cover + 255 * (1 - cover)
    return Image.fromarray(rgb.clip(0, 255).astype(np.uint8))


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
    return total / weight.clip(1e-6)
