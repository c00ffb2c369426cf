"""Credible regions on a table of cell probabilities with any number of axes."""

import heapq

import numpy as np

from app.stats.types import Algorithm, Array, GridError

# The paper advises a c close to the level.
DEFAULT_QUICK_SHARE = 0.9


def highest_density(table: Array, level: float) -> Array:
    """The paper's Algorithm 2: a mask of the fewest cells that hold `level`."""
    _check_level(table, level)
    order = np.argsort(-table, axis=None, kind="stable")[: np.count_nonzero(table)]
    needed = np.searchsorted(np.cumsum(table.ravel()[order]), level) + 1
    mask = np.zeros(table.size, dtype=bool)
    mask[order[:needed]] = True
    return mask.reshape(table.shape)


def branch_out(table: Array, level: float, c: float | None = None) -> Array:
    """The paper's Algorithm 1: grow from the mode by rings to mass `c`, by cells to `level`, then trim."""
    _check_level(table, level)
    c = DEFAULT_QUICK_SHARE * level if c is None else c
    if not 0 <= c <= level:
        raise GridError(f"c must be between 0 and the level, {level:g}, not {c:g}.")
    region = _GrowingRegion(table)
    region.grow(c, level)
    region.trim(level)
    return region.mask()


def credible_region(table: Array, level: float, algorithm: Algorithm, c: float | None = None) -> Array:
    return highest_density(table, level) if algorithm == "hdr" else branch_out(table, level, c)


def entry_mass(table: Array, cell: tuple[int, ...], algorithm: Algorithm, c: float | None = None) -> float:
    """A cell's tail probability: the mass that joins the region no sooner than it, as the level rises to 1.

    For `hdr` that is the mass of the cells no likelier than it. For `branching`, cells are ranked by when
    the growing region takes them for good; `c` is 0 unless given, since it cannot follow the level here.
    Mass beyond the grid joins last. Either way a tail below any `a` has probability at most `a`.
    """
    probability = table[tuple(cell)]
    if algorithm == "hdr" or probability == 0:
        no_sooner = table <= probability
    else:
        region = _GrowingRegion(table)
        region.grow(c or 0.0, np.inf)
        taken_at = np.reshape(region.taken_at, table.shape)
        no_sooner = taken_at >= taken_at[tuple(cell)]
    return min(1.0, float(table[no_sooner].sum() + max(0.0, 1 - table.sum())))


def _check_level(table: Array, level: float) -> None:
    if not table.sum() >= level:
        raise GridError(
            f"The grid holds {table.sum():.4g} of the probability, less than the level {level:g}. Widen it."
        )


def _neighbour_table(shape: tuple[int, ...]) -> Array:
    """Flat indices (cell, 2 * axis) of adjacent cells. Beyond the edge stands one extra index."""
    size = int(np.prod(shape))
    cells = np.arange(size).reshape(shape)
    neighbours = np.full((*shape, len(shape), 2), size)
    for axis in range(len(shape)):
        along, beside = np.moveaxis(cells, axis, 0), np.moveaxis(neighbours[..., axis, :], axis, 0)
        beside[1:, ..., 0], beside[:-1, ..., 1] = along[:-1], along[1:]
    return neighbours.reshape(size, -1)


class _GrowingRegion:
    """The state of Algorithm 1, kept in heaps so that a step costs only what it touches.

    Two rules beyond the paper's make it end within two steps a cell: a cell is traded away at most once,
    and a region walled in by cells of probability zero jumps to the likeliest cell that it has not met.
    """

    def __init__(self, table: Array) -> None:
        self._shape = table.shape
        self._neighbour_table = _neighbour_table(table.shape)
        probabilities = np.append(table, 0.0)
        self._probability: list[float] = probabilities.tolist()
        self._met: list[bool] = (probabilities <= 0).tolist()
        self._inside = [False] * len(probabilities)
        self._traded: set[int] = set()
        self._jump_targets = iter(np.argsort(-probabilities, kind="stable").tolist())
        self._waiting: list[tuple[float, int]] = []  # met but outside, likeliest first
        self._tradable: list[tuple[float, int]] = []  # possibly on the boundary, least likely first
        self._mass = 0.0
        self._clock = 0
        self.taken_at = [0] * table.size

    def mask(self) -> Array:
        return np.reshape(self._inside[:-1], self._shape)

    def grow(self, c: float, level: float) -> None:
        ring: list[int] = []
        while self._mass < c and (taken := self._quick_step(ring)):
            ring = self._meet_neighbours(taken)
        self._set_aside(ring)
        while self._mass < level and (best := self._pop_best()) is not None:
            self._trade_boundary_for(best)
            self._take(best)
            self._set_aside(self._meet_neighbours([best]))

    def trim(self, level: float) -> None:
        """Give up the least likely boundary cells that the level can spare."""
        inside = np.array(self._inside)
        boundary = np.flatnonzero(inside[:-1] & ~inside[self._neighbour_table].all(axis=1)).tolist()
        for cell in sorted(boundary, key=self._probability.__getitem__):
            if self._mass - self._probability[cell] < level:
                break
            self._release(cell)

    def _quick_step(self, ring: list[int]) -> list[int]:
        """Take the ring, swapping its least likely cells for one further out that outweighs them all."""
        rivals = [far for cell in ring for far in self._neighbours(cell) if not self._met[far]]
        rivals += [cell for _, cell in self._waiting[:1]]
        best = max(rivals, key=self._probability.__getitem__, default=None)
        ring = sorted(ring, key=self._probability.__getitem__)
        budget, outweighed = 0.0 if best is None else self._probability[best], 0
        while outweighed < len(ring) and (budget := budget - self._probability[ring[outweighed]]) > 0:
            outweighed += 1
        taken = ring[outweighed:]
        if outweighed or not ring:
            if best is None or self._met[best]:
                best = self._pop_best()
            taken += [] if best is None else [best]
        self._set_aside(ring[:outweighed])
        for cell in reversed(taken):
            self._take(cell)
        return taken

    def _trade_boundary_for(self, best: int) -> None:
        """Release as many of the least likely boundary cells as `best` outweighs together."""
        budget, released = self._probability[best], []
        while self._tradable and self._tradable[0][0] < budget:
            probability, cell = heapq.heappop(self._tradable)
            if cell not in self._traded and not all(self._inside[near] for near in self._neighbours(cell)):
                budget -= probability
                self._traded.add(cell)
                released.append(cell)
        for cell in released:
            self._release(cell)
            for near in self._neighbours(cell):
                if self._inside[near] and near not in self._traded:
                    heapq.heappush(self._tradable, (self._probability[near], near))
        self._set_aside(released)

    def _pop_best(self) -> int | None:
        if self._waiting:
            return heapq.heappop(self._waiting)[1]
        return next((cell for cell in self._jump_targets if not self._met[cell]), None)

    def _take(self, cell: int) -> None:
        self._inside[cell] = self._met[cell] = True
        self._mass += self._probability[cell]
        self._clock += 1
        self.taken_at[cell] = self._clock
        heapq.heappush(self._tradable, (self._probability[cell], cell))

    def _release(self, cell: int) -> None:
        self._inside[cell] = False
        self._mass -= self._probability[cell]

    def _set_aside(self, cells: list[int]) -> None:
        for cell in cells:
            heapq.heappush(self._waiting, (-self._probability[cell], cell))

    def _meet_neighbours(self, cells: list[int]) -> list[int]:
        ring = []
        for cell in cells:
            for near in self._neighbours(cell):
                if not self._met[near]:
                    self._met[near] = True
                    ring.append(near)
        return ring

    def _neighbours(self, cell: int) -> list[int]:
        return self._neighbour_table[cell].tolist()
