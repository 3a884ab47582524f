"""Coordinates for a posterior with regions, or with priors that depend on other parameters.

The vector is cut into blocks: what the regions share comes first, then each region's own, and parents before their
children. Each block is a standard normal `u` made into its normal approximation *given the blocks before it*:

    precision = curvature + the precision of its priors
    x = centre + precision⁻¹ (offset + coupling @ earlier + the priors' precision * (their mean - centre))
        + cholesky(precision)⁻ᵀ u

The priors' means and precisions follow their parents exactly. So where a region's data are weak it follows the common
mean and sd, as in the non-centred form, and where they are strong it stays put, as in the centred one. Neither makes a
funnel. This is the transport map of Osmundsen, Kleppe and Liesenfeld (2021), and an exact change of variables.
No block depends on another region's, so the cost is linear in the regions.

A walk with an estimated sd is a child too: here its steps are multiplied by that sd. An earlier number that may well
be nearly 0 is followed on its own scale, since on the log scale it would do nothing and then very much.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_epi.compiler.cache import machine_code, source_digest
from bayes_epi.compiler.intrinsics import (
    add_multiple,
    at,
    call,
    clear,
    copy,
    dot,
    floats,
    heap,
    integers,
    kernel,
    record_reader,
    records,
    release,
)
from bayes_epi.inference.density.compiled import CompiledDensity, Density
from bayes_epi.inference.density.kernel import SIGNATURE
from bayes_epi.inference.density.links import Link, LinkRecord, link_at, run_link

_VERSION = source_digest("inference/laplace/blocks.py", "inference/density/links.py", "compiler/terms.py")


@dataclass(frozen=True)
class Block:
    places: np.ndarray
    earlier: np.ndarray
    centre: np.ndarray
    offset: np.ndarray
    curvature: np.ndarray
    coupling: np.ndarray
    # For each earlier number, 1 if its exponential is what is followed.
    unlogged: np.ndarray


@dataclass(frozen=True)
class Layer:
    """Blocks that do not depend on each other. A link's rows give their priors' means, and then their precisions."""

    links: Sequence[Link]
    blocks: Sequence[Block]


class _Block(NamedTuple):
    """`Block` for the kernel, with addresses in place of its arrays, and where its room begins."""

    places: int
    earlier: int
    centre: int
    offset: int
    curvature: int
    coupling: int
    unlogged: int
    size: int
    n_earlier: int
    room: int


class _Layer(NamedTuple):
    links: int
    n_links: int
    blocks: int
    n_blocks: int
    room: int


class _Table(NamedTuple):
    """Without a density, the kernel gives the point in place of the gradient."""

    density: int
    density_table: int
    layers: int
    n_layers: int
    # Pairs of places: a walk's step and its sd.
    steps: int
    n_steps: int
    room: int


_table_at, _layer_at, _block_at = record_reader(_Table), record_reader(_Layer), record_reader(_Block)


class Blocked(CompiledDensity):
    """The density over u. A number that is in no block is left as it is."""

    def __init__(self, density: Density, steps: np.ndarray, layers: Sequence[Layer] = ()) -> None:
        self.density, self.size, self.layers = density, density.size, layers
        self.steps, self._kept = np.ascontiguousarray(steps, np.int64), list[np.ndarray]()
        room, layer_records = 0, []
        for layer in layers:
            first, room, blocks = room, room + sum(link.room for link in layer.links), []
            for block in layer.blocks:
                size, n_earlier = block.coupling.shape
                blocks.append(_Block._make([*map(self._keep, vars(block).values()), size, n_earlier, room]))
                room += 2 * size * (size + 1) + n_earlier
            links = self._keep(records(LinkRecord, [link.record for link in layer.links]))
            layer_records.append(
                _Layer(links, len(layer.links), self._keep(records(_Block, blocks)), len(blocks), first)
            )
        rest = (
            self._keep(records(_Layer, layer_records)),
            len(layers),
            self.steps.ctypes.data,
            len(self.steps),
            room,
        )
        self.table = records(_Table, [(density.code.address, density.table.ctypes.data, *rest)])
        self._map_only = records(_Table, [(0, 0, *rest)])
        self.code = machine_code(_VERSION, SIGNATURE, lambda: _blocked)

    def _keep(self, array: np.ndarray) -> int:
        self._kept.append(np.ascontiguousarray(array))
        return self._kept[-1].ctypes.data

    def to_density(self, u: np.ndarray) -> np.ndarray:
        rows, unused = np.ascontiguousarray(u, float).reshape(-1, self.size), np.empty(1)
        points = np.empty(rows.shape)
        for row, point in zip(rows, points, strict=True):
            self.code.call(self.size, *(array.ctypes.data for array in (row, point, unused, self._map_only)))
        return points.reshape(np.shape(u))

    def centred(self, point: np.ndarray) -> np.ndarray:
        """A point of the density as the blocks have it, with each step multiplied by its sd."""
        (step, sd), centred = self.steps.T, point.copy()
        centred[step] *= np.exp(point[sd])
        return centred


@kernel
def _invert_root(size: int, root: Any, inverse: Any) -> float:
    """Turn a precision into its Cholesky factor L, set `inverse` to L⁻ᵀ, and return the log of its determinant."""
    log_determinant = 0.0
    for j in range(size):
        row = at(root, j * size)
        for i in range(j):
            row[i] = (row[i] - dot(row, at(root, i * size), i)) * inverse[i * size + i]
        scale = inverse[j * size + j] = 1 / math.sqrt(row[j] - dot(row, row, j))
        log_determinant += math.log(scale)
        for i in range(j):
            inverse[i * size + j] = -scale * dot(at(row, i), at(inverse, i * size + i), j - i)
    return log_determinant


@kernel
def _room_of(block: Any, room: Any) -> tuple[Any, Any, Any, Any]:
    """For L⁻ᵀ, the mean less the centre, a vector and a matrix."""
    inverse, n = at(room, block.room), block.size
    return inverse, at(inverse, n * n), at(inverse, n * n + n), at(inverse, n * n + 2 * n)


@kernel
def _forward(block: Any, u: Any, x: Any, means: Any, precisions: Any, room: Any) -> float:
    n, places, centre = block.size, integers(block.places), floats(block.centre)
    inverse, shift, along, root = _room_of(block, room)
    copy(root, floats(block.curvature), n * n)
    for i in range(n):
        root[i * n + i] += precisions[places[i]]
    log_jacobian, earlier = _invert_root(n, root, inverse), at(root, n * n)
    for i in range(block.n_earlier):
        value = x[integers(block.earlier)[i]]
        earlier[i] = math.exp(value) if integers(block.unlogged)[i] else value
    clear(along, n)
    for i in range(n):
        pull = floats(block.offset)[i] + precisions[places[i]] * (means[places[i]] - centre[i])
        pull += dot(at(floats(block.coupling), i * block.n_earlier), earlier, block.n_earlier)
        add_multiple(at(along, i), pull, at(inverse, i * n + i), n - i)
        root[i] = u[places[i]]
    for i in range(n):
        row = at(inverse, i * n + i)
        shift[i] = dot(row, at(along, i), n - i)
        x[places[i]] = centre[i] + shift[i] + dot(row, at(root, i), n - i)
    return log_jacobian


@kernel
def _reverse(block: Any, u: Any, x: Any, d: Any, means: Any, precisions: Any, room: Any) -> None:
    """Turn the slopes by its x into those by its u, and its priors' means and precisions into the slopes by them."""
    n, places = block.size, integers(block.places)
    inverse, shift, d_u, d_earlier = _room_of(block, room)
    clear(d_u, n)
    clear(d_earlier, block.n_earlier)
    for i in range(n):
        add_multiple(at(d_u, i), d[places[i]], at(inverse, i * n + i), n - i)
    for i in range(n):
        row, place, d_pull, d_precision = at(inverse, i * n), places[i], 0.0, 0.0
        for j in range(i, n):
            # The Jacobian's share, and then the Cholesky factor's.
            d_precision -= row[j] * (0.5 * row[j] + u[places[j]] * (d_pull + 0.5 * row[j] * d_u[j]))
            d_pull += row[j] * d_u[j]
        add_multiple(d_earlier, d_pull, at(floats(block.coupling), i * block.n_earlier), block.n_earlier)
        d_precision += d_pull * (means[place] - floats(block.centre)[i] - shift[i])
        means[place], precisions[place], d[place] = d_pull * precisions[place], d_precision, d_u[i]
    for i in range(block.n_earlier):
        place = integers(block.earlier)[i]
        d[place] += d_earlier[i] * (math.exp(x[place]) if integers(block.unlogged)[i] else 1.0)


@kernel
def _through_layer(layer: Any, u: Any, x: Any, means: Any, precisions: Any, room: Any) -> float:
    own, log_jacobian = at(room, layer.room), 0.0
    for index in range(layer.n_links):
        link = link_at(layer.links, index)
        run_link(link, x, own)
        for i in range(link.n_rows):
            (means if 2 * i < link.n_rows else precisions)[integers(link.places)[i]] = own[i]
        own = at(own, link.n_rows + 2 * link.n_cells)
    for index in range(layer.n_blocks):
        log_jacobian += _forward(_block_at(layer.blocks, index), u, x, means, precisions, room)
    return log_jacobian


@kernel
def _back_through_layer(layer: Any, u: Any, x: Any, d: Any, means: Any, precisions: Any, room: Any) -> None:
    own = at(room, layer.room)
    for index in range(layer.n_blocks):
        _reverse(_block_at(layer.blocks, index), u, x, d, means, precisions, room)
    for index in range(layer.n_links):
        link = link_at(layer.links, index)
        places = integers(link.places)
        for cell in range(link.n_rows, link.n_cells):
            row = cell % link.n_rows
            d[places[cell]] += (means if 2 * row < link.n_rows else precisions)[places[row]] * own[
                link.n_rows + cell
            ]
        own = at(own, link.n_rows + 2 * link.n_cells)


def _blocked(size: int, u: Any, gradient: Any, logp: Any, address: int) -> int:
    table = _table_at(address, 0)
    x, steps, status, log_jacobian = heap(3 * size + table.room), integers(table.steps), 0, 0.0
    means, precisions, room = at(x, size), at(x, 2 * size), at(x, 3 * size)
    copy(x, u, size)
    clear(means, 2 * size)
    for index in range(table.n_layers):
        log_jacobian += _through_layer(_layer_at(table.layers, index), u, x, means, precisions, room)
    for i in range(table.n_steps):
        x[steps[2 * i]] *= math.exp(-x[steps[2 * i + 1]])
        log_jacobian -= x[steps[2 * i + 1]]
    if not table.density:
        copy(gradient, x, size)
        release(x)
        return 0
    status = call(table.density, (size, x, gradient, logp, table.density_table))
    for i in range(table.n_steps):
        step, sd = steps[2 * i], steps[2 * i + 1]
        gradient[sd] -= gradient[step] * x[step] + 1
        gradient[step] *= math.exp(-x[sd])
    for index in range(table.n_layers - 1, -1, -1):
        _back_through_layer(_layer_at(table.layers, index), u, x, gradient, means, precisions, room)
    logp[0] += log_jacobian
    release(x)
    return status if math.isfinite(logp[0] + dot(gradient, gradient, size)) else 3
