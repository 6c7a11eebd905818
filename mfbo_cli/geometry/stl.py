"""Reads a closed surface from an STL file, binary or text."""

import io
import logging
import re
from pathlib import Path

import numpy as np
import trimesh

from mfbo_cli.design.space import Array
from mfbo_cli.errors import InputError
from mfbo_cli.geometry.orientation import Oriented, oriented
from mfbo_cli.tables.text import decode, marked_encoding, read_bytes

MAX_BYTES = 200 * 2**20
_HEADER, _RECORD = 84, 50
_AGAIN = "Export it again as STL."


def read_stl(path: Path) -> Array:
    """Its triangles (n, 3, 3), in the file's units. All face out of the solid."""
    return read_surface(path).triangles


def read_surface(path: Path) -> Oriented:
    logging.getLogger("trimesh").setLevel(logging.ERROR)
    data = _tidied(read_bytes(path, MAX_BYTES), path)
    try:
        mesh = trimesh.load_mesh(io.BytesIO(data), file_type="stl", process=False)
    except ValueError:
        raise InputError(f"{path} has a vertex that is not three numbers. {_AGAIN}") from None
    if not len(mesh.faces):
        raise InputError(f"{path} holds no triangles. {_AGAIN}")
    if not np.isfinite(mesh.vertices).all():
        raise InputError(f"{path} has a vertex that is not a finite number. {_AGAIN}")
    # Exporters round the same corner differently from one triangle to the next.
    mesh.merge_vertices(digits_vertex=round(6 - np.log10(mesh.scale or 1)), merge_norm=True)
    edges = mesh.edges_sorted[mesh.edges_sorted[:, 0] != mesh.edges_sorted[:, 1]]
    uses = np.bincount(trimesh.grouping.unique_rows(edges)[1])
    # Unlike trimesh's own test, this allows bodies that touch along an edge.
    if gaps := np.count_nonzero(uses % 2):
        raise InputError(
            f"{path} is open: {gaps:,} edges lack a triangle on one side, so it has no inside. "
            "Close its holes in your CAD program or slicer."
        )
    if not mesh.area:
        raise InputError(f"{path} holds no triangles that have an area. {_AGAIN}")
    try:
        return oriented(np.asarray(mesh.vertices), np.asarray(mesh.faces))
    except ValueError as error:
        raise InputError(
            f"{path} has no clear inside: {error}. Repair it in your CAD program or slicer."
        ) from None


def _tidied(data: bytes, path: Path) -> bytes:
    """Binary data without padding, or text as plain ASCII."""
    count = int.from_bytes(data[_HEADER - 4 : _HEADER], "little")
    if count and len(data) >= (length := _HEADER + _RECORD * count):
        return data[:length]
    if b"\0" in data and not marked_encoding(data[: _HEADER - 4].rstrip(b"\0 ")):
        raise InputError(f"{path} is cut short, or is not an STL file. {_AGAIN}")
    text = decode(data, path, remedy="export it again").lower()
    # Names may hold any word, and some programs write the decimal comma of their locale.
    text = re.sub(r"(?m)^[ \t]*(end)?solid.*$", "", text)
    text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    if text.count("vertex") != 3 * text.count("endfacet"):
        raise InputError(f"{path} is cut short, or has facets that are not triangles. {_AGAIN}")
    return f"solid part\n{text}\nendsolid part\n".encode("ascii", "replace")
