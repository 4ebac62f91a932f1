"""The primal network simplex for convex piecewise-linear costs.

An arc off the tree rests on a breakpoint, and a tree arc lies within a piece. A tree arc whose flow is at a
breakpoint takes the piece that lets more flow toward the root. Pivots keep this so, which rules out cycling.

A pivot touches only its own cycle. Potentials are renewed once a sweep, to find the arcs worth trying.
"""

from typing import NamedTuple

import numpy as np

from sensi.arrays import Indices, Ints
from sensi.jit import lean_inline
from sensi.transport.curves import ENDLESS, point_at
from sensi.transport.graph import Arcs


class Tree(NamedTuple):
    # Per node, about the arc to its parent:
    parents: Indices
    arcs: Indices
    senses: Ints  # 1 if the arc points to the parent, else -1
    slopes: Ints  # the cost of one more unit of flow to the parent
    # Per node:
    sizes: Indices  # of its subtree
    potentials: Ints
    supplies: Ints
    order: Indices  # parents before children, as of the last sweep
    # Per arc:
    places: Indices  # of its breakpoint or its piece in the table
    flows: Ints
    ranges: Ints  # (arc, 2): the least and the greatest drop at which it stays put. The table is too large to scan.


class Scratch(NamedTuple):
    is_done: Indices
    old_order: Indices
    paths: Indices  # (2, node): from each end of the entering arc up to where they meet
    candidates: Indices
    # Per arc of a cycle:
    arcs: Indices
    senses: Ints  # 1 if the push runs along the arc, else -1
    rooms: Ints  # the push at which it meets its next breakpoint


def new_tree(arcs: Arcs) -> tuple[Tree, Scratch]:
    nodes, count = len(arcs.first_tree), len(arcs.links)
    parents, parent_arcs, sizes, order, is_done, old_order, cycle = np.zeros((7, nodes + 1), np.uint32)[:, :-1]
    senses, slopes, potentials, supplies, directions, rooms = np.zeros((6, nodes), np.int64)
    places, candidates = np.zeros((2, count + 1), np.uint32)
    flows, ranges, paths = np.zeros(count, np.int64), np.zeros((count, 2), np.int64), np.zeros((2, nodes), np.uint32)
    return (
        Tree(parents, parent_arcs, senses, slopes, sizes, potentials, supplies, order, places, flows, ranges),
        Scratch(is_done, old_order, paths, candidates, cycle, directions, rooms),
    )


@lean_inline
def plant(arcs: Arcs, tree: Tree, scratch: Scratch) -> None:
    """Go back to the first tree, with level potentials."""
    for node in range(1, len(tree.parents)):
        arc = arcs.first_tree[node]
        tree.arcs[node], tree.order[node], tree.slopes[node] = arc, node, 0
        tree.parents[node] = arcs.tails[arc] + arcs.heads[arc] - node
        tree.senses[node] = 1 if arcs.tails[arc] == node else -1
    renew_potentials(tree, scratch)


@lean_inline
def load(arcs: Arcs, starts: Indices, table: Ints, tree: Tree) -> None:
    """Feasible flows for new curves: arcs rest where the old potentials suggest, and the tree takes the rest."""
    for arc in range(len(arcs.links)):
        tail, head = arcs.tails[arc], arcs.heads[arc]
        place = point_at(table, starts[arcs.links[arc]], tree.potentials[tail] - tree.potentials[head])
        tree.places[arc], tree.flows[arc] = place, table[place]
        tree.ranges[arc, 0], tree.ranges[arc, 1] = table[place - 1], table[place + 1]
        tree.supplies[tail] -= table[place]
        tree.supplies[head] += table[place]
    for node in range(len(tree.sizes)):
        tree.sizes[node] = 1
    for index in range(len(tree.order) - 1, 0, -1):
        node = tree.order[index]
        arc, sense, parent = tree.arcs[node], tree.senses[node], tree.parents[node]
        tree.supplies[parent] += tree.supplies[node]
        tree.sizes[parent] += tree.sizes[node]
        flow = tree.flows[arc] + sense * tree.supplies[node]
        place = starts[arcs.links[arc]] + 1
        while table[place + 1] < flow + (sense > 0):
            place += 2
        tree.flows[arc], tree.places[arc], tree.slopes[node] = flow, place, sense * table[place]
        tree.ranges[arc, 0], tree.ranges[arc, 1] = -ENDLESS, ENDLESS


@lean_inline
def optimise(arcs: Arcs, table: Ints, tree: Tree, scratch: Scratch, max_sweeps: int) -> None:
    """Pivot until each arc off the tree has slope before <= drop of potential <= slope after, which is optimal."""
    for sweep in range(max_sweeps + 1):
        renew_potentials(tree, scratch)
        count = 0
        for arc in range(np.uint64(len(arcs.links))):
            drop = tree.potentials[arcs.tails[arc]] - tree.potentials[arcs.heads[arc]]
            scratch.candidates[np.uint64(count)] = arc
            count += (drop < tree.ranges[arc, 0]) | (drop > tree.ranges[arc, 1])
        if count == 0 or sweep == max_sweeps:
            return
        for index in range(count):
            _try_arc(arcs, table, tree, scratch, scratch.candidates[index])


@lean_inline
def renew_potentials(tree: Tree, scratch: Scratch) -> None:
    """Set potential[node] = potential[parent] + slope[node], and list parents before children in `tree.order`."""
    for index in range(len(tree.order)):
        scratch.old_order[index], scratch.is_done[index] = tree.order[index], index == 0
    done = 1
    for index in range(1, len(tree.order)):
        node, waiting = scratch.old_order[index], 0
        while not scratch.is_done[node]:
            scratch.paths[0, waiting] = node
            node, waiting = tree.parents[node], waiting + 1
        potential = tree.potentials[node]
        while waiting > 0:
            waiting -= 1
            node = scratch.paths[0, waiting]
            potential += tree.slopes[node]
            tree.potentials[node], scratch.is_done[node], tree.order[done] = potential, 1, node
            done += 1


@lean_inline
def _try_arc(arcs: Arcs, table: Ints, tree: Tree, scratch: Scratch, arc: int) -> None:
    """Pivot on this arc if its cycle still lowers the cost."""
    tail, head, paths = arcs.tails[arc], arcs.heads[arc], scratch.paths
    from_tail, from_head, drop = 0, 0, 0
    while tail != head:
        if tree.sizes[tail] < tree.sizes[head]:
            paths[0, from_tail], from_tail = tail, from_tail + 1
            drop, tail = drop + tree.slopes[tail], tree.parents[tail]
        else:
            paths[1, from_head], from_head = head, from_head + 1
            drop, head = drop - tree.slopes[head], tree.parents[head]
    place = tree.places[arc]
    if drop > tree.ranges[arc, 1]:
        sense, up, ups, downs = 1, 1, from_head, from_tail
    elif drop < tree.ranges[arc, 0]:
        sense, up, ups, downs = -1, 0, from_tail, from_head
    else:
        return
    tree.places[arc] = place + sense

    # The order of the cycle settles ties: down the path that the push climbs, then up the other.
    for index in range(ups):
        node = paths[up, ups - 1 - index]
        _join_cycle(table, tree, scratch, index, tree.arcs[node], tree.senses[node])
    _join_cycle(table, tree, scratch, ups, arc, sense)
    for index in range(downs):
        node = paths[1 - up, index]
        _join_cycle(table, tree, scratch, ups + 1 + index, tree.arcs[node], -tree.senses[node])
    leaving = _push(table, tree, scratch, ups + 1 + downs, sense * (tree.ranges[arc, up] - drop))
    tree.ranges[arc, 0], tree.ranges[arc, 1] = -ENDLESS, ENDLESS
    resting = scratch.arcs[leaving]
    tree.ranges[resting, 0], tree.ranges[resting, 1] = table[tree.places[resting] - 1], table[tree.places[resting] + 1]

    for side in range(2):
        for index in range(from_head if side else from_tail):
            node = paths[side, index]
            tree.slopes[node] = tree.senses[node] * table[tree.places[tree.arcs[node]]]
    if leaving != ups:
        side, cut = (up, ups - 1 - leaving) if leaving < ups else (1 - up, leaving - ups - 1)
        lengths = (from_head, from_tail) if side else (from_tail, from_head)
        _rehang(arcs, table, tree, paths, arc, side, cut, lengths)


@lean_inline
def _join_cycle(table: Ints, tree: Tree, scratch: Scratch, index: int, arc: int, sense: int) -> None:
    """Enter an arc in the cycle, with the room that it has before its next breakpoint."""
    scratch.arcs[index], scratch.senses[index] = arc, sense
    scratch.rooms[index] = sense * (table[tree.places[arc] + sense] - tree.flows[arc])


@lean_inline
def _push(table: Ints, tree: Tree, scratch: Scratch, length: int, slope: int) -> int:
    """Push flow round the cycle, across breakpoints, while the cost falls. Returns which arc stopped it."""
    while True:
        first, amount = 0, scratch.rooms[0]
        for index in range(1, length):
            if scratch.rooms[index] < amount:
                first, amount = index, scratch.rooms[index]
        arc, sense = scratch.arcs[first], scratch.senses[first]
        place = tree.places[arc]
        slope += sense * (table[place + 2 * sense] - table[place])
        if slope >= 0:
            break
        tree.places[arc] = place + 2 * sense
        scratch.rooms[first] = sense * (table[place + 3 * sense] - tree.flows[arc])
    tree.places[arc] = place + sense
    for index in range(length):
        tree.flows[scratch.arcs[index]] += scratch.senses[index] * amount
    return first


@lean_inline
def _rehang(
    arcs: Arcs, table: Ints, tree: Tree, paths: Indices, arc: int, side: int, cut: int, lengths: tuple[int, int]
) -> None:
    """Cut the subtree at `paths[side, cut]` from its parent, and hang it from the entering arc."""
    moved = tree.sizes[paths[side, cut]]
    for index in range(cut + 1, lengths[0]):
        tree.sizes[paths[side, index]] -= moved
    for index in range(lengths[1]):
        tree.sizes[paths[1 - side, index]] += moved
    for index in range(cut, 0, -1):
        node, child = paths[side, index], paths[side, index - 1]
        tree.parents[node], tree.arcs[node], tree.sizes[node] = child, tree.arcs[child], moved - tree.sizes[child]
        tree.senses[node], tree.slopes[node] = -tree.senses[child], -tree.slopes[child]
    node, sense = paths[side, 0], 1 - 2 * side
    tree.parents[node], tree.arcs[node] = arcs.tails[arc] if side else arcs.heads[arc], arc
    tree.sizes[node], tree.senses[node], tree.slopes[node] = moved, sense, sense * table[tree.places[arc]]
