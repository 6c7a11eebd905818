"""Turns the triangles of a closed surface to face out of the solid, whichever way a file has them.

A shell is a closed part of the surface. One that lies wholly in the solid bounds a cavity. Any
other bounds a body, and bodies that overlap are joined.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mfbo_cli.design.space import Array

Indices = NDArray[np.intp]

_PROBES = 256
_PAIRS_AT_ONCE = 4_000_000
# Of the part's size: above the round-off of an STL, and far below any wall.
_CLEARANCE = 1e-5


class Oriented(NamedTuple):
    """`is_corrected` says that the file's own directions would have given another solid."""

    triangles: Array
    is_corrected: bool


def oriented(vertices: Array, faces: Indices) -> Oriented:
    """Raises `ValueError` if the triangles cannot be made to agree on an inside."""
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    triangles = np.array(vertices[faces])
    turns, shells = _shells(faces, np.linalg.norm(_normals(triangles), axis=1))
    triangles[turns < 0] = triangles[turns < 0, ::-1]
    members = np.split(np.argsort(shells, kind="stable"), np.bincount(shells).cumsum()[:-1])
    cones = (_normals(triangles) * (triangles[:, 0] - vertices.mean(axis=0))).sum(axis=1)
    volumes = np.bincount(shells, cones)
    clearance = _CLEARANCE * np.ptp(vertices, axis=0).max()
    order = np.argsort(-np.abs(volumes), kind="stable")
    placed: list[Array] = []
    lows, highs = np.empty((2, len(order), 3))
    # Some programs write every triangle the other way round.
    usual, is_corrected = np.sign(volumes[order[0]]) or 1, False
    for place, shell in enumerate(order):
        faces_out = volumes[shell] > 0
        own = triangles[members[shell]][:, :: 1 if faces_out else -1]
        low, high = lows[place], highs[place] = own.min(axis=(0, 1)), own.max(axis=(0, 1))
        (near,) = np.nonzero(((lows[:place] < high) & (highs[:place] > low)).all(axis=1))
        is_cavity, is_reversed = False, volumes[shell] * usual < 0
        if len(near):
            probes = _probes(own, clearance)
            outer, inner = np.split(_windings(probes, np.vstack([placed[n] for n in near])), 2)
            # Where a shell touches or crosses others, only the file can say that it is hollow.
            is_cavity = bool((outer == 1).all() or (is_reversed and (inner > 0).all()))
            is_mixed = any((turns[members[order[n]]] < 0).any() for n in (place, *near))
            is_corrected |= bool(inner.any() and (is_mixed or is_cavity != is_reversed))
        placed.append(own[:, ::-1] if is_cavity else own)
        triangles[members[shell]] = placed[-1]
    return Oriented(triangles, is_corrected)


def _normals(triangles: Array) -> Array:
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])


def _shells(faces: Indices, areas: Array) -> tuple[Array, Indices]:
    """For each face, -1 if it must turn to agree with most of its shell, and that shell."""
    count = len(faces)
    starts, ends = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
    names = np.minimum(starts, ends) * (faces.max() + 1) + np.maximum(starts, ends)
    _, edges, uses = np.unique(names, return_inverse=True, return_counts=True)
    owners, directions = np.arange(3 * count) // 3, np.where(starts < ends, 1.0, -1.0)
    by_edge = np.argsort(edges, kind="stable")
    first, second = by_edge[uses[edges[by_edge]] == 2].reshape(-1, 2).T
    # Each face is two nodes, as it is and turned. Neighbours agree if they run along their edge
    # in opposite directions. A patch is what is joined by edges that only two faces share.
    clash = count * (directions[first] == directions[second])
    sources = np.concatenate([owners[first], owners[first] + count])
    targets = np.concatenate([owners[second] + clash, owners[second] + count - clash])
    links = sparse.coo_array((np.ones(len(sources)), (sources, targets)), (2 * count, 2 * count))
    kept, turned = connected_components(links, directed=False)[1].reshape(2, count)
    if (kept == turned).any():
        raise ValueError("its surface has only one side")
    patches = np.unique(np.minimum(kept, turned), return_inverse=True)[1]
    turns = np.where(kept < turned, 1.0, -1.0)
    turns *= np.where(np.bincount(patches, turns * areas) < 0, -1, 1)[patches]
    # A closed patch has no rim. Open ones, of bodies that share faces, close each other.
    rims = sparse.csr_array((directions * turns[owners], (patches[owners], edges)))
    rims.eliminate_zeros()
    shells = connected_components(abs(rims) @ abs(rims).T, directed=False)[1]
    return turns * _closing_turns(rims)[patches], shells[patches]


def _closing_turns(rims: sparse.csr_array) -> Array:
    """For each patch, -1 if it must turn for the rims (patches, edges) to cancel."""
    turns, lengths = np.ones(rims.shape[0]), (rims * rims).sum(axis=1)
    while (gaps := rims.T @ turns).any():
        gains = turns * (rims @ gaps) - lengths
        if gains.max() <= 0:
            raise ValueError("its triangles disagree on the inside where bodies meet")
        turns[gains.argmax()] *= -1
    return turns


def _probes(shell: Array, clearance: float) -> Array:
    """Points just outside a shell that faces outwards, and then as many just inside it."""
    shell = shell[_normals(shell).any(axis=1)]
    corners = np.vstack([np.roll(shell, shift, axis=1) for shift in range(3)])
    furthest = [*corners[:, 0].argmin(axis=0), *corners[:, 0].argmax(axis=0)]
    rng = np.random.default_rng(0)
    chosen = corners[[*furthest, *rng.permutation(len(corners))[np.arange(_PROBES) % len(corners)]]]
    weights = rng.dirichlet(np.ones(3), len(chosen))
    # Up to half lie near corners, where a shell reaches furthest.
    near = min(len(corners), _PROBES // 2) + len(furthest)
    weights[:near] = 0.02 * weights[:near] + [0.98, 0, 0]
    points, normals = np.einsum("nc,ncx->nx", weights, chosen), _normals(chosen)
    steps = clearance * normals / np.linalg.norm(normals, axis=1, keepdims=True)
    return np.vstack([points + steps, points - steps])


def _windings(points: Array, triangles: Array) -> Array:
    """How many times the surface encloses each point, from the triangles straight above it."""
    windings, flat = np.zeros(len(points)), points[:, None, :2]
    low, high = triangles[..., :2].min(axis=1), triangles[..., :2].max(axis=1)
    reach = flat.min(axis=0, initial=np.inf), flat.max(axis=0, initial=-np.inf)
    (within,) = np.nonzero(((high >= reach[0]) & (low <= reach[1])).all(axis=1))
    for some in np.array_split(within, 1 + len(within) * len(points) // _PAIRS_AT_ONCE):
        rays, faces = np.nonzero(((flat >= low[some]) & (flat <= high[some])).all(axis=2))
        u, v, heights = (triangles[some[faces]] - points[rays, None]).T
        weights = np.roll(u, -1, 0) * np.roll(v, 1, 0) - np.roll(u, 1, 0) * np.roll(v, -1, 0)
        upwards = 1.0 * (weights > 0).all(axis=0) - (weights < 0).all(axis=0)
        is_above = (weights * heights).sum(axis=0) * upwards > 0
        windings += np.bincount(rays, upwards * is_above, len(points))
    return windings
