"""The road LP on HiGHS. It shares nothing with the network simplex but the problem's data."""

from typing import Any

import highspy
import numpy as np
from scipy.sparse import csc_array

from sensi.arrays import Floats
from sensi.errors import StudyError
from sensi.transport.problem import Problem

# HiGHS's tolerances are absolute and stop at 1e-10, so the largest mass and the mean length are scaled to this.
SCALE = 1e3
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}


def linear_program(matrix: csc_array, **options: Any) -> highspy.Highs:
    """A silent solver that holds this matrix. Its costs and bounds are given to `minimise`."""
    highs = highspy.Highs()
    for name, value in (_OPTIONS | options).items():
        highs.setOptionValue(name, value)
    rows, columns = matrix.shape
    none, zeros = np.zeros(0, np.int32), np.zeros(columns)
    highs.addRows(rows, np.zeros(rows), np.zeros(rows), 0, none, none, np.zeros(0))
    highs.addCols(columns, zeros, zeros, zeros, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    return highs


def minimise(highs: highspy.Highs, costs: Floats, upper: Floats, right_side: Floats) -> Floats:
    """The x of least cost with `matrix @ x == right_side` and `0 <= x <= upper`, starting from the last basis."""
    columns, rows = (np.arange(len(x), dtype=np.int32) for x in (costs, right_side))
    highs.changeColsCost(len(columns), columns, costs)
    highs.changeColsBounds(len(columns), columns, np.zeros(len(columns)), upper)
    highs.changeRowsBounds(len(rows), rows, right_side, right_side)  # type: ignore[attr-defined]
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        # HiGHS also refuses one thread if the user's own code has started it with more. 0 takes those.
        highs.setOptionValue("threads", 0)
        highs.clearSolver()
        highs.run()
    if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        raise StudyError(f"HiGHS could not solve a transport problem: {highs.modelStatusToString(status)}.")
    return np.array(highs.getSolution().col_value)


class RoadProgram:
    """One bounded column per linear piece of each road's cost, and one row per junction. For one thread.

    A road of n cells has n + 1 stretches between its ends and its cells' centres, each with a breakpoint.
    Its flow at the tail is the lowest breakpoint, plus a column above each breakpoint, less one below them all.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        cells = np.diff(problem.starts).astype(np.int64)
        roads = np.arange(len(cells))
        self._first = problem.starts[:-1] + roads
        self._last = self._first + cells
        self._road = np.repeat(roads, cells + 1)
        self._halves = np.full(len(self._road), 2)  # each stretch's length, in half cells
        self._halves[self._first] = self._halves[self._last] = 1
        # Roads with equally many cells are summed and sorted together, as the rows of one array.
        self._groups = [
            (problem.starts[:-1][cells == n, None] + np.arange(n), self._first[cells == n, None] + np.arange(n + 1))
            for n in np.unique(cells)
        ]
        self._lengths = cells * problem.steps
        self.cell_lengths = np.repeat(problem.steps, cells)
        self._is_row = problem.tolls > 0
        self._gates = np.flatnonzero(self._is_row & np.isfinite(problem.tolls))
        self._highs = linear_program(self._matrix())

    def forget(self) -> None:
        """Drop the basis, so that the next cost doesn't depend on earlier ones even by rounding."""
        self._highs.clearSolver()

    def cost(self, difference: Floats) -> float:
        """The least cost of levelling this difference of densities."""
        largest = np.abs(difference).max()
        if not np.isfinite(largest):
            raise StudyError("A density field holds NaN or infinity, so it has no distance to another.")
        if largest == 0:
            return 0.0
        masses = difference / largest * self.cell_lengths
        unit = np.abs(masses).max() / SCALE
        return float(self._scaled_cost(masses / unit) * unit * largest)

    def _matrix(self) -> csc_array:
        problem, gates = self._problem, self._gates
        road = np.concatenate([self._road, np.arange(len(self._first))])
        sign = np.where(np.arange(len(road)) < len(self._road), 1.0, -1.0)
        rows = np.concatenate([problem.tails[road], problem.heads[road], gates, gates])
        columns = np.concatenate([np.arange(len(road)), np.arange(len(road) + 2 * len(gates))])
        values = np.concatenate([sign, -sign, np.repeat([1.0, -1.0], len(gates))])
        matrix = csc_array((values, (rows, columns)), shape=(len(problem.tolls), columns[-1] + 1))
        matrix.eliminate_zeros()
        return matrix[self._is_row]

    def _scaled_cost(self, masses: Floats) -> float:
        problem, stretches, roads = self._problem, len(self._road), len(self._first)
        sums, breakpoints, slopes = np.zeros((3, stretches))
        for cells, places in self._groups:
            sums[places[:, 1:]] = masses[cells].cumsum(axis=1)
            order = np.argsort(-sums[places], axis=1) + places[:, :1]
            breakpoints[places] = -sums[order]
            slopes[places] = self._halves[order].cumsum(axis=1) - cells.shape[1]
        steps, tolls = problem.steps[self._road], np.tile(problem.tolls[self._gates], 2)
        costs = np.concatenate([slopes * steps, self._lengths, tolls]) * (SCALE / self._lengths.mean())
        upper = np.full(len(costs), np.inf)
        upper[: stretches - 1] = np.diff(breakpoints)
        upper[self._last] = np.inf

        lowest, junctions = breakpoints[self._first], len(problem.tolls)
        arriving = np.bincount(problem.heads, lowest + sums[self._last], junctions)
        surplus = np.subtract(arriving, np.bincount(problem.tails, lowest, junctions), dtype=np.float64)
        x = minimise(self._highs, costs, upper, surplus[self._is_row])
        flows = lowest + np.add.reduceat(x[:stretches], self._first) - x[stretches : stretches + roads]
        on_roads = (np.abs(flows[self._road] + sums) * self._halves * steps).sum() / 2
        return on_roads + (tolls * np.abs(x[stretches + roads :])).sum()
