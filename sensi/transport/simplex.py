"""The kernel that solves pairs of fields by the network simplex, and bounds each answer."""

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.jit import lean_inline, lean_kernel
from sensi.transport.certificate import Answer, bounds, new_answer
from sensi.transport.curves import Curves, draw_curves, new_curves, share_out
from sensi.transport.graph import WHOLE, Arcs, Links
from sensi.transport.pivots import Scratch, Tree, load, new_tree, optimise, plant
from sensi.transport.problem import Problem
from sensi.transport.strips import LANES, Strips, aligned
from sensi.transport.sums import accumulate, are_equal

# Far more than any problem has needed. A solve that is cut short fails its certificate.
MAX_SWEEPS = 100_000


def solve(
    problem: Problem, strips: Strips, links: Links, arcs: Arcs, a: Floats, b: Floats, rows_a: Ints, rows_b: Ints
) -> Floats:
    """Lower bounds, upper bounds and L1 distances, each (pair, time). The bounds are NaN where unsolved."""
    results = np.zeros((3, len(rows_a), a.shape[1]))
    sums, answer = aligned(strips.rows[-1] * LANES, np.float64), new_answer(problem, strips)
    # Writable and read-only arrays would each compile a kernel of their own.
    a, b = a.view(), b.view()
    a.flags.writeable = b.flags.writeable = False
    curves, (tree, scratch) = new_curves(links, strips), new_tree(arcs)
    _solve(problem, strips, links, arcs, sums, curves, tree, scratch, answer, a, b, rows_a, rows_b, MAX_SWEEPS, results)
    return results


@lean_kernel
def _solve(
    problem: Problem,
    strips: Strips,
    links: Links,
    arcs: Arcs,
    sums: Floats,
    curves: Curves,
    tree: Tree,
    scratch: Scratch,
    answer: Answer,
    fields_a: Floats,
    fields_b: Floats,
    rows_a: Ints,
    rows_b: Ints,
    max_sweeps: int,
    results: Floats,
) -> None:
    """Fill `results` (3, pair, time) with a lower bound on W1, an upper bound, and the L1 distance.

    The fields are (run, time, cell), in vehicles per unit length. For each pair and time, the simplex finds

        min over f of  sum over roads and stretches k of  length[k] * |f[road] + c[k]|

    with flow conserved at junctions, where c is the running sum of the masses of a - b along the road.
    """
    for pair in range(len(rows_a)):
        # Each time starts from the tree of the time before, but no pair from another's.
        plant(arcs, tree, scratch)
        for time in range(fields_a.shape[1]):
            a, b = fields_a[rows_a[pair], time], fields_b[rows_b[pair], time]
            l1 = 0.0 if are_equal(a, b) else accumulate(strips, a, b, sums)
            lower = upper = 0.0 if l1 == 0 else np.nan
            if 1e-280 < l1 < 1e280:
                unit = l1 / WHOLE
                draw_curves(problem, strips, links, curves, sums, 1 / unit, tree.supplies)
                load(arcs, links.places, curves.table, tree)
                optimise(arcs, curves.table, tree, scratch, max_sweeps)
                _read_answer(strips, links, arcs, curves, tree, unit, answer)
                lower, upper = bounds(problem, strips, sums, answer, 2 * unit)
            results[0, pair, time], results[1, pair, time], results[2, pair, time] = lower, upper, l1


@lean_inline
def _read_answer(
    strips: Strips, links: Links, arcs: Arcs, curves: Curves, tree: Tree, unit: float, answer: Answer
) -> None:
    """Turn the tree's whole numbers into each road's flow in vehicles, and each junction's potential as a length."""
    for arc in range(len(arcs.links)):
        curves.flows[arcs.links[arc]] = tree.flows[arc]
        curves.drops[arcs.links[arc]] = tree.potentials[arcs.tails[arc]] - tree.potentials[arcs.heads[arc]]
    share_out(strips, links, curves)
    for lane in range(len(answer.flows)):
        answer.flows[lane] = links.senses[lane] * curves.shares[lane] * unit
    for junction in range(len(answer.potentials)):
        answer.potentials[junction] = tree.potentials[links.nodes[junction]] * links.unit
