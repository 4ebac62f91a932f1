"""The exact Wasserstein distance W1 between density fields on a network."""

import math
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from sensi.arrays import Floats, Ints
from sensi.errors import InputError, did_you_mean
from sensi.network.network import Network
from sensi.transport.graph import reduce
from sensi.transport.problem import Problem, densities, pose
from sensi.transport.strips import lay_out

if TYPE_CHECKING:
    from sensi.transport.highs import RoadProgram

SOLVERS = ("auto", "highs")
GAP_TOLERANCE = 1e-10  # the relative duality gap up to which the simplex's answer is taken
AUDIT_TOLERANCE = 1e-8  # the relative disagreement with HiGHS up to which a study passes


class Solved(NamedTuple):
    cost: Floats  # (pair, time), not normalised
    l1: Floats  # (pair, time): the sum of |difference| * cell length
    largest_gap: float  # relative, among the simplex's answers that were taken
    fallbacks: int  # how many were not, and went to HiGHS


class Transport:
    """A network prepared for many distances. It can be pickled, and used by many threads at once."""

    def __init__(
        self, network: Network, solver: str = "auto", reservoir: str = "auto", price: float | None = None
    ) -> None:
        if solver not in SOLVERS:
            raise InputError(f"There is no solver {solver!r}. {did_you_mean(solver, SOLVERS)}", ("solver",))
        self.solver = solver
        self._problem, (self.reservoir, self.price, self.explanation) = pose(network, reservoir, price)
        strips = lay_out(self._problem)
        self._graph = strips, *reduce(self._problem, strips)
        by_simplex, self.seconds_per_audit = _estimate_seconds(self._problem)
        # Starting from the last basis saves HiGHS about half its time.
        self.seconds_per_distance = by_simplex if solver == "auto" else 0.45 * self.seconds_per_audit

    def between(self, a: Floats, b: Floats, rows_a: Ints, rows_b: Ints) -> Solved:
        """The distances from `a[rows_a[k]]` to `b[rows_b[k]]`, where a and b are (run, time, cell)."""
        a, b = (np.ascontiguousarray(fields, np.float64) for fields in (a, b))
        # The kernel checks no index.
        rows_a, rows_b = np.arange(len(a))[rows_a], np.arange(len(b))[rows_b]
        if a.shape[1:] != b.shape[1:] or a.shape[2:] != (self._problem.starts[-1],) or len(rows_a) != len(rows_b):
            raise ValueError(f"Fields of shapes {a.shape} and {b.shape} don't fit the network or the pairs.")
        if self.solver == "highs":
            cost, l1 = np.zeros((2, len(rows_a), a.shape[1]))
            gaps = np.full(cost.shape, np.nan)
        else:
            from sensi.transport.simplex import solve

            lower, cost, l1 = solve(self._problem, *self._graph, a, b, rows_a, rows_b)
            with np.errstate(invalid="ignore"):
                gaps = np.abs(cost - lower) / np.where(l1 == 0, 1, cost)

        is_certified = gaps <= GAP_TOLERANCE
        if not is_certified.all():
            program = self._program()
            for pair in np.flatnonzero(~is_certified.all(axis=1)):
                program.forget()
                for time in np.flatnonzero(~is_certified[pair]):
                    difference = a[rows_a[pair], time] - b[rows_b[pair], time]
                    cost[pair, time] = program.cost(difference)
                    l1[pair, time] = (np.abs(difference) * program.cell_lengths).sum()
        fallbacks = 0 if self.solver == "highs" else int((~is_certified).sum())
        return Solved(cost, l1, float(gaps[is_certified].max(initial=0.0)), fallbacks)

    def audit(self, a: Floats, b: Floats) -> float:
        """The distance between two (cell,) fields by HiGHS, with no help from the simplex."""
        return self._program().cost(np.subtract(a, b, dtype=np.float64))

    def _program(self) -> "RoadProgram":
        from sensi.transport.highs import RoadProgram

        return RoadProgram(self._problem)


def _estimate_seconds(problem: Problem) -> tuple[float, float]:
    """For one distance by the simplex, and by HiGHS from a cold start. Fitted to traffic on grids and cities."""
    cells, roads, junctions = int(problem.starts[-1]), len(problem.steps), len(problem.tolls)
    # Free junctions cut the tree into branches, and a pivot's cycle is as long as they are deep.
    branch = junctions / max(1, int((problem.tolls == 0).sum()))
    by_simplex = 2e-6 + 5e-9 * cells + 4e-8 * roads + 2.8e-9 * cells / roads * junctions * branch**0.6
    by_simplex *= 1 + min(roads / 20_000, 1.0)  # large networks wait for memory
    return by_simplex, 1.3e-3 + 2e-6 * cells + 6e-6 * junctions**1.25 * branch**0.25


_prepared: WeakKeyDictionary[Network, tuple[str, Transport]] = WeakKeyDictionary()


def wasserstein(
    network: Network,
    a: ArrayLike,
    b: ArrayLike,
    solver: str = "auto",
    *,
    reservoir: str = "auto",
    price: float | None = None,
) -> Floats | float:
    """The least total of vehicles times distance moved that turns density field `a` into `b`.

    This is the exact W1 between masses at the cells' centres, along the roads in either direction
    (Briani, Cristiani and Iacomini, arXiv:1608.00126, section 3.2). It is in vehicles times metres, or on the grid
    times road lengths, and is not divided by the mass.

    Args:
        network: The roads that the fields lie on.
        a: Vehicles per metre, or per road length on the grid, as (..., cell). Time is best put before the cells.
        b: The same. The two broadcast, and the result has shape (...).
        solver: "auto" is the network simplex, each answer certified by its duality gap; "highs" is the LP on HiGHS.
        reservoir: Where vehicles may be added or removed. "boundary": for free at entries and exits. "priced": at
            junctions, for `price` each. "auto": the boundary if the network has one.
        price: A length. The default, half the network's diameter, gives plain W1 on equal masses.

    >>> import numpy as np
    >>> a, b = np.zeros((2, 240))
    >>> a[0] = b[5] = 1.0  # 0.1 vehicles, five cells of length 0.1 apart
    >>> round(sensi.wasserstein(sensi.Network.manhattan(3), a, b), 9)
    0.05
    """
    a, b = densities(network, a, "a"), densities(network, b, "b")
    try:
        shape = np.broadcast_shapes(a.shape[:-1], b.shape[:-1])
    except ValueError:
        fix = "Give them the same shape, or make one a single field."
        raise InputError(f"Fields of shapes {a.shape} and {b.shape} don't broadcast. {fix}") from None
    settings = repr((solver, reservoir, price))
    known, transport = _prepared.get(network, (None, None))
    if transport is None or known != settings:
        transport = Transport(network, solver, reservoir, price)
        _prepared[network] = settings, transport
    if 0 in shape:
        return np.zeros(shape)

    # Rows, and not fields, are broadcast. The last axis is a series only where both have it in full.
    times = shape[-1] if shape and a.shape[-2:] == b.shape[-2:] else 1
    rows_a, rows_b = _rows(a.shape[:-1], shape, times), _rows(b.shape[:-1], shape, times)
    a, b = a.reshape(-1, times, a.shape[-1]), b.reshape(-1, times, b.shape[-1])
    cost = transport.between(a, b, rows_a, rows_b).cost
    return cost.reshape(shape) if shape else float(cost[0, 0])


def _rows(own: tuple[int, ...], shape: tuple[int, ...], times: int) -> Ints:
    return np.broadcast_to(np.arange(math.prod(own)).reshape(own), shape).ravel()[::times] // times
