"""The mesh of the accurate scheme: one element for each piece of solid, with its true moments.

Elements share nodes only where their solids join, so walls that pass through one cell, or close by
one node, stay apart. A sliver is not an element: its solid is added to the piece that holds it.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mfbo_cli.crush.cut.numerics import Numerics
from mfbo_cli.crush.cut.pieces import BIT_STRIDES, LOW_FACES, Masks, Pieces, cut_into_pieces
from mfbo_cli.crush.mesh import CORNERS, SAMPLES, SQUARE, CutMesh, Flags, Footprint, Indices
from mfbo_cli.design.space import Array
from mfbo_cli.geometry.shape import Shape


def cut_mesh(
    shape: Shape, resolution: int, footprint: Footprint = SQUARE, sliver: float = Numerics.sliver
) -> CutMesh:
    """The largest connected body of the shape."""
    pieces = cut_into_pieces(shape, resolution, footprint)
    lower, upper, axis, area, joined = _shared_faces(pieces)
    moments, surface = _merge_slivers(pieces, lower, upper, area, sliver)
    volume = moments[:, 0, 0]
    joined &= (volume[lower] > 0) & (volume[upper] > 0)
    bodies = _components(len(volume), lower[joined], upper[joined])
    kept = np.flatnonzero((bodies == np.bincount(bodies, volume, 1).argmax()) & (volume > 0))
    kept = kept[np.lexsort(pieces.cells[kept].T[::-1])]
    number = np.full(len(volume), -1, dtype=np.int32)
    number[kept] = np.arange(len(kept))
    joined &= number[lower] >= 0
    lower, upper, axis = number[lower[joined]], number[upper[joined]], axis[joined]

    cells, fraction = pieces.cells[kept], volume[kept]
    moments = moments[kept] / fraction[:, None, None]
    centroid = moments[:, 0, 1:]
    covariance = moments[:, 1:, 1:] - centroid[:, :, None] * centroid[:, None, :]
    surface = surface[kept] / np.maximum(surface[kept, :1], 1e-9)
    nodes, corners = _share_nodes(cells, lower, upper, axis)
    buried = (pieces.solid[kept] == -1) & (
        np.bincount(np.append(lower, upper), None, len(cells)) >= 6
    )
    buried &= fraction < 1 + 1e-9
    return CutMesh(
        resolution,
        nodes,
        cells,
        corners,
        fraction,
        centroid,
        spread=np.sqrt(np.trace(covariance, axis1=1, axis2=2) / 3),
        exposed=~buried,
        covariance=covariance,
        normal=-surface[:, 1:],
        clearance=_clearance(pieces.solid[kept], cells, corners, resolution),
        facing=_facing(cells, corners),
    )


def _components(count: int, first: Indices, second: Indices) -> Indices:
    graph = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(count, count))
    labels: Indices = connected_components(graph, directed=False)[1]
    return labels


def _samples(masks: Masks) -> Flags:
    octets = np.ascontiguousarray(masks, dtype="<i8").view(np.uint8).reshape(-1, 8)
    return np.unpackbits(octets, axis=1, bitorder="little").view(bool)


def _pairs_at(cells: Indices, offsets: Indices) -> list[tuple[Indices, Indices]]:
    """For each offset, all pairs of items whose cells differ by it. A cell's items are in a row."""
    extent = cells.max(axis=0, initial=0) + 3
    strides = np.cumprod([1, *extent[:2]])
    places = (cells + 1) @ strides
    counts = np.bincount(places, minlength=extent.prod())
    starts = np.zeros(len(counts), dtype=np.int32)
    is_first = np.diff(places, prepend=-1) != 0
    starts[places[is_first]] = np.flatnonzero(is_first)
    pairs = []
    for offset in offsets:
        there = places + offset @ strides
        many = counts[there]
        first = np.repeat(np.arange(len(cells), dtype=np.int32), many)
        rank = np.arange(len(first)) - (np.cumsum(many) - many)[first]
        pairs.append((first, (starts[there[first]] + rank).astype(np.int32)))
    return pairs


def _shared_faces(pieces: Pieces) -> list[np.ndarray]:
    """Pieces on either side of a face, its axis, their common samples, and if their solids join."""
    faces = []
    for axis, (lower, upper) in enumerate(_pairs_at(pieces.cells, CORNERS[[1, 2, 4]])):
        solid, wet = (
            (masks[lower] >> 3 * BIT_STRIDES[axis]) & masks[upper] & LOW_FACES[axis]
            for masks in (pieces.solid, pieces.wet)
        )
        area = np.count_nonzero(_samples(wet), axis=1)
        faces.append((lower, upper, np.full(len(lower), axis), area, solid != 0))
    return [np.concatenate(column) for column in zip(*faces, strict=True)]


def _merge_slivers(
    pieces: Pieces, lower: Indices, upper: Indices, area: Indices, sliver: float
) -> tuple[Array, Array]:
    """Moments and surfaces, after each sliver has given its own across its widest face."""
    moments, surface = pieces.moments.copy(), pieces.surface.copy()
    is_element = moments[:, 0, 0] >= sliver
    host = np.where(is_element, np.arange(len(moments)), -1)
    giver, taker, area = np.append(lower, upper), np.append(upper, lower), np.tile(area, 2)
    useful = np.flatnonzero((area > 0) & ~is_element[giver])
    useful = useful[np.lexsort((moments[taker[useful], 0, 0], area[useful]))][::-1]
    giver, taker = giver[useful], taker[useful]
    # A sliver in the corner of a cell reaches an element through up to two others.
    for _ in range(3):
        ready = np.flatnonzero((host[giver] < 0) & (host[taker] >= 0))
        joining, widest = np.unique(giver[ready], return_index=True)
        host[joining] = host[taker[ready[widest]]]
    slivers = np.flatnonzero(~is_element & (host >= 0))
    # One that is not next to its host gives only its volume: from there it would act as a lever.
    is_far = np.abs(pieces.cells[slivers] - pieces.cells[host[slivers]]).max(axis=1, initial=0) > 1
    far, slivers = slivers[is_far], slivers[~is_far]
    gained = np.bincount(host[far], moments[far, 0, 0], len(moments))
    moments *= (1 + gained / np.maximum(moments[:, 0, 0], sliver))[:, None, None]
    move = np.tile(np.eye(4), (len(slivers), 1, 1))
    move[:, 1:, 0] = pieces.cells[slivers] - pieces.cells[host[slivers]]
    np.add.at(moments, host[slivers], move @ moments[slivers] @ move.swapaxes(1, 2))
    np.add.at(surface, host[slivers], surface[slivers])
    moments[~is_element] = 0
    return moments, surface


def _share_nodes(
    cells: Indices, lower: Indices, upper: Indices, axis: Indices
) -> tuple[Indices, Indices]:
    """The nodes' places and each element's corners. Joined elements share their face's four."""
    low, high = (np.array([np.flatnonzero(on == end) for on in CORNERS.T]) for end in (0, 1))
    first, second = 8 * lower[:, None] + high[axis], 8 * upper[:, None] + low[axis]
    corners = _components(8 * len(cells), first.ravel(), second.ravel()).reshape(-1, 8)
    nodes = np.zeros((corners.max(initial=-1) + 1, 3), dtype=np.int32)
    nodes[corners] = cells[:, None] + CORNERS
    return nodes, corners


def _clearance(solid: Masks, cells: Indices, corners: Indices, resolution: int) -> Array:
    samples = _samples(solid)
    places = np.indices((SAMPLES,) * 3).reshape(3, -1).T
    on_plate = [
        (cells[:, 2] == 0) & samples[:, ::SAMPLES].any(axis=1),
        (cells[:, 2] == resolution - 1) & samples[:, SAMPLES - 1 :: SAMPLES].any(axis=1),
    ]
    clearance = np.full(corners.max(initial=-1) + 1, np.inf)
    for nodes, corner in zip(corners.T, CORNERS, strict=True):
        distances = np.linalg.norm(places - (SAMPLES - 1) * corner, axis=1) / SAMPLES
        order = distances.argsort()
        nearest = distances[order][samples[:, order].argmax(axis=1)]
        # A face that starts on a plate rests there on all four of its nodes.
        np.minimum.at(clearance, nodes, nearest * ~on_plate[corner[2]])
    return clearance


def _facing(cells: Indices, corners: Indices) -> Indices:
    offsets = np.indices((3, 3, 3), dtype=np.int32).reshape(3, -1).T[13:] - 1
    found = []
    for offset, (first, second) in zip(offsets, _pairs_at(cells, offsets), strict=True):
        apart = first < second
        for mine, theirs in np.argwhere((CORNERS[:, None] == CORNERS + offset).all(axis=2)):
            apart &= corners[first, mine] != corners[second, theirs]
        found.append(np.column_stack([first[apart], second[apart]]))
    return np.concatenate(found)
