"""Vector and tensor algebra on lanes.

A `Matrix` is its three columns. A `Symmetric` tensor is its diagonal (11, 22, 33) and its
off-diagonal (12, 13, 23). A `Quaternion` is its scalar part and its vector part.
"""

from typing import TypeAlias

from mfbo_cli.crush.simd.compiling import inlined
from mfbo_cli.crush.simd.lanes import Lanes, Vec, parts, sqrt, vec

Matrix: TypeAlias = tuple[Vec, Vec, Vec]
Symmetric: TypeAlias = tuple[Vec, Vec]
Quaternion: TypeAlias = tuple[Lanes, Vec]

TINY = 1e-20
"""Added to a sum of squares whose root will divide."""


@inlined
def trace(diagonal: Vec) -> Lanes:
    x, y, z = parts(diagonal)
    return x + y + z


@inlined
def dot(a: Vec, b: Vec) -> Lanes:
    return trace(a * b)


@inlined
def cross(a: Vec, b: Vec) -> Vec:
    ax, ay, az = parts(a)
    bx, by, bz = parts(b)
    return vec(ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx)


@inlined
def apply(matrix: Matrix, v: Vec) -> Vec:
    """A v."""
    x, y, z = parts(v)
    return matrix[0] * x + matrix[1] * y + matrix[2] * z


@inlined
def apply_transposed(matrix: Matrix, v: Vec) -> Vec:
    """Aᵀ v."""
    return vec(dot(matrix[0], v), dot(matrix[1], v), dot(matrix[2], v))


@inlined
def product(a: Matrix, b: Matrix) -> Matrix:
    """A B."""
    return apply(a, b[0]), apply(a, b[1]), apply(a, b[2])


@inlined
def transpose(matrix: Matrix) -> Matrix:
    a, b, c = parts(matrix[0]), parts(matrix[1]), parts(matrix[2])
    return vec(a[0], b[0], c[0]), vec(a[1], b[1], c[1]), vec(a[2], b[2], c[2])


@inlined
def combine(a: Matrix, weight_a: Lanes, b: Matrix, weight_b: Lanes) -> Matrix:
    """A weighted sum of two matrices."""
    return (
        a[0] * weight_a + b[0] * weight_b,
        a[1] * weight_a + b[1] * weight_b,
        a[2] * weight_a + b[2] * weight_b,
    )


@inlined
def cofactor(matrix: Matrix) -> Matrix:
    """det(A) A⁻ᵀ, which exists even where A is singular."""
    a, b, c = matrix
    return cross(b, c), cross(c, a), cross(a, b)


@inlined
def full(tensor: Symmetric) -> Matrix:
    xx, yy, zz = parts(tensor[0])
    xy, xz, yz = parts(tensor[1])
    return vec(xx, xy, xz), vec(xy, yy, yz), vec(xz, yz, zz)


@inlined
def gram(matrix: Matrix) -> Symmetric:
    """Aᵀ A."""
    a, b, c = matrix
    return vec(dot(a, a), dot(b, b), dot(c, c)), vec(dot(a, b), dot(a, c), dot(b, c))


@inlined
def eigenvalue_bound(tensor: Symmetric) -> Lanes:
    """mean + √(2/3) |deviator|: no eigenvalue is larger, and it is exact if two are equal below."""
    mean = trace(tensor[0]) * (1 / 3)
    deviator = tensor[0] - mean
    return mean + sqrt((dot(deviator, deviator) + 2.0 * dot(tensor[1], tensor[1])) * (2 / 3))


@inlined
def turn(rotation: Quaternion, spin: Vec) -> Quaternion:
    """The rotation followed by the Cayley transform of `spin`: (1, spin/2) ⊗ q, normalised."""
    scalar, vector = rotation
    half = spin * 0.5
    new_scalar = scalar - dot(half, vector)
    new_vector = vector + half * scalar + cross(half, vector)
    scale = 1.0 / sqrt(new_scalar * new_scalar + dot(new_vector, new_vector))
    return new_scalar * scale, new_vector * scale


@inlined
def rotation_matrix(rotation: Quaternion) -> Matrix:
    w, vector = rotation
    x, y, z = parts(vector)
    x2, y2, z2 = parts(vector + vector)
    return (
        vec(1.0 - y * y2 - z * z2, x * y2 + w * z2, x * z2 - w * y2),
        vec(x * y2 - w * z2, 1.0 - x * x2 - z * z2, y * z2 + w * x2),
        vec(x * z2 + w * y2, y * z2 - w * x2, 1.0 - x * x2 - y * y2),
    )
