"""The integral over long jumps in the plane, Σ rate · v(x + η), from a cubic spline of v.

Along each axis on which the state jumps, the value is carried to an even grid, as fine as the
mesh's middle, and read there from its cubic spline. Jumps that are the same at every node are
then one convolution. Others are gathered by a sparse matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage, sparse

from levyhjb.methods.finite_difference.interpolation import smoothstep, spline, transfer, window
from levyhjb.methods.finite_difference.plane.mesh import PlaneMesh, PlaneValues
from levyhjb.model import Array, product_of

REACH = 1.25  # in widths of the mesh; g is averaged over a window where a longer jump lands
_BLEND = 0.5  # the widths over which that averaging sets in
_WINDOW = 48  # points of that window along an axis
_MODEST = 1e3  # times the payoff on the mesh: the rounding of such values does no harm
_RIM = 4  # even nodes beyond each end of the mesh
_RINGING = 16  # nodes within which a spline forgets a value

Landing = Callable[[PlaneValues], Array]


@dataclass(frozen=True, eq=False)
class UniformGrid:
    """A grid that is even along the `moving` axes, and is the mesh itself along any other."""

    mesh: PlaneMesh
    moving: tuple[int, ...]

    def axes(self, bands: Array | tuple[int, int] = (0, 0)) -> tuple[Array, ...]:
        """Its axes, with so many more nodes at each end."""
        axes = list(self.mesh.axes)
        for axis in self.moving:
            centre, h = self.mesh.gradings[axis].centre, self.mesh.spacing[axis]
            count = int((axes[axis][-1] - centre) / h + 1e-9) + _RIM + bands[axis]
            axes[axis] = centre + h * np.arange(-count, count + 1)
        return tuple(axes)

    @cached_property
    def payoff(self) -> Array:
        return self.mesh.exterior(product_of(*self.axes()))

    def excess(self, field: PlaneValues) -> Array:
        """The value less the guess a·g + b, which is zero beyond the mesh."""
        inside = tuple(slice(_RIM, -_RIM) if a in self.moving else slice(None) for a in range(2))
        guess = field.levels[0] * self.payoff[inside] + field.levels[1]
        excess = np.zeros(self.payoff.shape)
        excess[inside] = _carried(self._transfers[0], field.values.reshape(self.mesh.shape)) - guess
        return excess

    def to_mesh(self, values: Array) -> Array:
        return _carried(self._transfers[1], values).ravel()

    def coefficients(self, values: Array) -> Array:
        """Those of the B-splines that interpolate the values."""
        for axis in self.moving:
            values = ndimage.spline_filter1d(values, axis=axis)
        return values

    def shares(self, positions: Array, rates: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """Flat indices around positions (..., 2) on a grid, and their shares of the rates."""
        index, shares = np.zeros((*rates.shape, 1), np.int32), rates[..., None]
        for axis, stride in enumerate((shape[1], 1)):
            near, own = positions[..., axis, None].astype(np.int32), np.ones(1)
            if axis in self.moving:
                near, own = spline(positions[..., axis], 1.0)
            index = (index[..., None] + stride * near[..., None, :]).reshape(*rates.shape, -1)
            shares = (shares[..., None] * own[..., None, :]).reshape(*rates.shape, -1)
        return index, shares

    @cached_property
    def _transfers(self) -> tuple[dict[int, sparse.csr_array], ...]:
        graded, even = self.mesh.axes, self.axes()
        there = {a: transfer(graded[a], even[a][_RIM:-_RIM]) for a in self.moving}
        return there, {a: transfer(even[a], graded[a]) for a in self.moving}


def _carried(matrices: dict[int, sparse.csr_array], values: Array) -> Array:
    for axis, matrix in matrices.items():
        values = (matrix @ values.T).T if axis else matrix @ values
    return values


def gathered(even: UniformGrid, moves: Array, rates: Array) -> Landing:
    """`moves` has axes (control, node, mark, component), and `rates` the first three."""
    mesh, axes = even.mesh, even.axes()
    targets = mesh.points[:, None] + moves
    held = np.clip(targets, [axis[0] for axis in mesh.padded], [axis[-1] for axis in mesh.padded])
    positions = np.empty(targets.shape)
    for axis, (nodes, own) in enumerate(zip(axes, np.indices(mesh.shape), strict=True)):
        if axis in even.moving:
            np.clip(held[..., axis], nodes[2], nodes[-3], out=held[..., axis])
            positions[..., axis] = (held[..., axis] - nodes[0]) / mesh.spacing[axis]
        else:
            positions[..., axis] = own.reshape(-1, 1)
    index, shares = even.shares(positions, rates, even.payoff.shape)
    starts = np.arange(rates[..., 0].size + 1, dtype=np.int32) * index[0, 0].size
    matrix = sparse.csr_array(
        (shares.ravel(), index.ravel(), starts), shape=(len(starts) - 1, even.payoff.size)
    )
    beyond, outside = np.zeros(rates.shape), (targets != held).any(axis=-1)
    if outside.any():
        beyond[outside] = mesh.exterior(targets[outside]) - mesh.exterior(held[outside])
    exterior = (beyond * rates).sum(axis=-1)

    def landing(field: PlaneValues) -> Array:
        a, b = field.levels
        coefficients = even.coefficients(even.excess(field) + a * even.payoff + b)
        return (matrix @ coefficients.ravel()).reshape(exterior.shape) + a * exterior

    return landing


def convolved(even: UniformGrid, moves: Array, rates: Array) -> Landing:
    """`moves` has axes (control, mark, component), and `rates` the first two."""
    mesh, shape = even.mesh, np.array(even.payoff.shape)
    widths = mesh.widths
    lengths = np.hypot(*np.moveaxis(moves / widths, -1, 0))
    far = smoothstep(smoothstep((lengths - REACH) / _BLEND + 1))
    offsets = np.where(far[..., None] < 1, moves / mesh.spacing, 0)
    moving = np.isin(range(2), even.moving)
    bands = moving * (np.abs(offsets).max(axis=(0, 1)).astype(int) + _RINGING)
    around, size = mesh.exterior(product_of(*even.axes(bands))), tuple(2 * bands + 1)
    near = np.minimum(bands, shape - 1)  # a longer jump leaves the grid from every node

    spectra, payoffs = [], []
    for offset, move, rate, share in zip(offsets, moves, rates, far, strict=True):
        index, shares = even.shares(offset + bands, rate * (1 - share), size)
        kernel = np.bincount(index.ravel(), shares.ravel(), np.prod(size)).reshape(size)
        kernel = even.coefficients(kernel)
        spectra.append(_transform(even, _middle(kernel, near)[::-1, ::-1], shape + near))
        within = even.to_mesh(_by_shells(even, kernel, around))
        payoffs.append(within + _far(even, move, rate * share, widths))
    payoff, mass = np.array(payoffs), rates.sum(axis=-1, keepdims=True)

    def landing(field: PlaneValues) -> Array:
        excess = _transform(even, even.excess(field), shape + near)
        sums = [even.to_mesh(_inverse(even, excess * s, shape + near, near)) for s in spectra]
        return np.array(sums) + field.levels[0] * payoff + field.levels[1] * mass

    return landing


def _middle(array: Array, bands: Array) -> Array:
    """The part that is left of a centred array when it is cut down to 2·bands + 1."""
    i, j = (np.array(array.shape) - 2 * bands - 1) // 2
    return array[i : array.shape[0] - i, j : array.shape[1] - j]


def _lengths(even: UniformGrid, least: Array) -> list[int]:
    return [fft.next_fast_len(int(least[axis]), real=True) for axis in even.moving]


def _transform(even: UniformGrid, values: Array, least: Array) -> Array:
    return fft.rfftn(values, _lengths(even, least), even.moving)


def _inverse(even: UniformGrid, spectrum: Array, least: Array, first: Array) -> Array:
    rows, columns = even.payoff.shape
    whole = fft.irfftn(spectrum, _lengths(even, least), even.moving)
    return whole[first[0] :, first[1] :][:rows, :columns]


def _by_shells(even: UniformGrid, kernel: Array, around: Array) -> Array:
    """Σ kernel · g, the longest jumps first.

    An FFT spreads the rounding error of the largest entry over all. Taken in shells, the largest
    values of a growing g meet only the smallest rates.
    """
    shape, kernel = np.array(even.payoff.shape), kernel.copy()
    total, bands = np.zeros(shape), np.array(kernel.shape) // 2
    while True:
        shell, values = _middle(kernel, bands).copy(), _middle(around, shape // 2 + bands)
        modest = np.abs(values).max() < _MODEST * np.abs(even.payoff).max()
        last = modest or bands.max() < shape.max() / 4
        if not last:
            _middle(shell, bands // 2)[:] = 0
        size = shape + 2 * bands
        spectrum = _transform(even, shell[::-1, ::-1], size) * _transform(even, values, size)
        total += _inverse(even, spectrum, size, 2 * bands)
        if last:
            return total
        bands //= 2


def _far(even: UniformGrid, moves: Array, rates: Array, widths: Array) -> Array:
    """Σ rate · g for the longest jumps, merged in cells and averaged over a window as long."""
    mesh, moves, rates = even.mesh, moves[rates > 0], rates[rates > 0]
    if not len(rates):
        return np.zeros(1)
    cells = np.rint(8 * np.arcsinh(np.arcsinh(2 * moves / widths))) @ [1000, 1]
    cell = np.unique(cells, return_inverse=True)[1]
    mass = np.bincount(cell, rates)
    centres = np.stack([np.bincount(cell, rates * move) / mass for move in moves.T], axis=-1)
    sizes = np.maximum(np.hypot(*(centres / widths).T), 1)[:, None] * widths
    sizes = np.minimum(sizes, [_WINDOW * g.scale / 2 for g in mesh.gradings])  # lest waves alias
    lines = [nodes + np.zeros((len(mass), 1)) for nodes in mesh.axes]
    for axis in even.moving:
        places = np.linspace(-0.5, 0.5, _WINDOW)
        middle = mesh.gradings[axis].centre + centres[:, axis, None]
        lines[axis] = middle + sizes[:, axis, None] * places
    states = np.stack(np.broadcast_arrays(lines[0][:, :, None], lines[1][:, None]), axis=-1)
    total = np.tensordot(mass, mesh.exterior(states), 1)
    for axis in even.moving:
        total = np.expand_dims(np.tensordot(window(total.shape[axis]), total, (0, axis)), axis)
    return np.broadcast_to(total, mesh.shape).ravel()
