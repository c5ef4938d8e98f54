"""What the sweeps do at one junction of the diagram, where a node takes in one more child.

`arcs` has a column for each way to do so, and three rows: the state of the node with that child (the
whole), of the node without it (the rest), and of the child. A node's LINEAR records and `most`, the largest
variances allowed to its V², current and power, have one row for each case.
"""

from typing import NamedTuple

import numpy as np

from placement.arrays import Floats, Ints
from placement.compiled import Record, Records, inlined, kernel
from placement.estimation.algebra import (
    Symmetric,
    added,
    dot,
    full,
    load_symmetric,
    load_vector,
    store_symmetric,
    times,
)
from placement.estimation.covariance import current_variance, step_up
from placement.estimation.messages import Message
from placement.oracles.diagram.information import (
    below_branch,
    beside,
    posterior,
    to_information,
    to_message,
    with_flow_readings,
)

WHOLE, REST, CHILD = range(3)


class States(NamedTuple):
    """The states at one point. Each stands for some placements, and is at least as good as all of them."""

    device: Floats  # 1 or 0, at the point's node
    inside_cost: Floats  # the least cost of the devices at and below the point
    outside_cost: Floats  # and of all others
    inside: Floats  # (states, cases, 6): a bound on the information from below
    outside: Floats  # and on that from everywhere else, with the node's own flow readings
    first_part: Ints  # old state s is now first_part[s] up to first_part[s + 1]; empty if none was split


@inlined
def _parts(states: States, old: int) -> tuple[int, int]:
    if len(states.first_part):
        return int(states.first_part[old]), int(states.first_part[old + 1])
    return int(old), int(old + 1)


@kernel
def renumber(arcs: Ints, whole: States, rest: States, child: States, cutoff: float, most_arcs: int) -> Ints:
    """Give each arc a copy for every part of its split states, unless it costs the cutoff or more.

    Returns one arc more than `most_arcs` if there are too many.
    """
    copies, count = np.empty((3, 0), np.int32), 0
    for counting in (True, False):
        if not counting:
            copies, count = np.empty((3, min(count, most_arcs + 1)), np.int32), 0
        for arc in range(arcs.shape[1]):
            w_first, w_end = _parts(whole, arcs[WHOLE, arc])
            r_first, r_end = _parts(rest, arcs[REST, arc])
            c_first, c_end = _parts(child, arcs[CHILD, arc])
            for w in range(w_first, w_end):
                for r in range(r_first, r_end):
                    for c in range(c_first, c_end):
                        if whole.outside_cost[w] + rest.inside_cost[r] + child.inside_cost[c] < cutoff:
                            if count < copies.shape[1]:
                                copies[WHOLE, count], copies[REST, count], copies[CHILD, count] = w, r, c
                            count += 1
            if count > most_arcs:
                break
    return copies


@kernel
def sweep_up(
    arcs: Ints, whole: States, rest: States, child: States, node: Records, branch: Records, most: Floats
) -> tuple[Ints, Floats, Floats]:
    """Return the arcs that keep the node's targets within `most`, with their cost and information inside."""
    cases = len(node)
    others, outgoing = _messages(rest), _outgoing(child, branch)
    cost, known = np.empty(arcs.shape[1]), np.empty((arcs.shape[1], cases, 6))
    kept = 0
    for arc in range(arcs.shape[1]):
        w, r, c = arcs[WHOLE, arc], arcs[REST, arc], arcs[CHILD, arc]
        for case in range(cases):
            from_child = load_symmetric(outgoing[int(whole.device[w]), c, case])
            message = added(load_symmetric(others[r, case]), from_child)
            if _over(
                node[case], most[case, 0], most[case, 1], message, load_symmetric(whole.outside[w, case])
            ):
                break
            store_symmetric(known[kept, case], to_information(message))
        else:
            arcs[WHOLE, kept], arcs[REST, kept], arcs[CHILD, kept] = w, r, c
            cost[kept] = rest.inside_cost[r] + child.inside_cost[c]
            kept += 1
    return _first_columns(arcs, kept), cost[:kept], known[:kept]


@kernel
def sweep_down(
    arcs: Ints, whole: States, rest: States, child: States, branch: Records, most: Floats
) -> tuple[Ints, Floats, Floats, Floats, Floats]:
    """Return the arcs that keep the child's targets within `most`, and what lies outside each.

    That is the cost and the information outside the rest, then those outside the child.
    """
    cases, count = len(branch), arcs.shape[1]
    others, inside, outgoing = _messages(rest), _messages(child), _outgoing(child, branch)
    rest_cost, rest_known = np.empty(count), np.empty((count, cases, 6))
    child_cost, child_known = np.empty(count), np.empty((count, cases, 6))
    kept = 0
    for arc in range(count):
        w, r, c = arcs[WHOLE, arc], arcs[REST, arc], arcs[CHILD, arc]
        above, below = whole.device[w], child.device[c]
        for case in range(cases):
            h, around = branch[case], load_symmetric(whole.outside[w, case])
            from_child = load_symmetric(outgoing[int(above), c, case])
            known = beside(around, load_symmetric(others[r, case]))
            if most[case, 2] < np.inf and posterior(from_child, known)[0] > most[case, 2]:
                break
            known = with_flow_readings(known, above * h.upper_weight_p, above * h.upper_weight_q)
            known = with_flow_readings(
                below_branch(known, h), below * h.lower_weight_p, below * h.lower_weight_q
            )
            if _over(h, most[case, 0], most[case, 1], load_symmetric(inside[c, case]), known):
                break
            store_symmetric(child_known[kept, case], known)
            store_symmetric(rest_known[kept, case], beside(around, from_child))
        else:
            arcs[WHOLE, kept], arcs[REST, kept], arcs[CHILD, kept] = w, r, c
            rest_cost[kept] = whole.outside_cost[w] + child.inside_cost[c]
            child_cost[kept] = whole.outside_cost[w] + rest.inside_cost[r]
            kept += 1
    return (
        _first_columns(arcs, kept),
        rest_cost[:kept],
        rest_known[:kept],
        child_cost[:kept],
        child_known[:kept],
    )


@kernel
def cheapest_arc(
    arcs: Ints, state: int, rest_cost: Floats, child_cost: Floats, chance: float
) -> tuple[int, int]:
    """Return the rest's and the child's state on one of a state's cheapest arcs; `chance` is in [0, 1)."""
    least, choice, count = np.inf, 0, arcs.shape[1]
    first = int(chance * count)
    for step in range(first, first + count):
        arc = step if step < count else step - count
        if arcs[WHOLE, arc] == state:
            cost = rest_cost[arcs[REST, arc]] + child_cost[arcs[CHILD, arc]]
            if cost < least:
                least, choice = cost, arc
    return int(arcs[REST, choice]), int(arcs[CHILD, choice])


@inlined
def _over(node: Record, most_v2: float, most_current: float, inside: Message, outside: Symmetric) -> bool:
    if min(most_v2, most_current) == np.inf:
        return False
    covariance = full(posterior(inside, outside))
    along, across = load_vector(node.along), load_vector(node.across)
    variances = dot(along, times(covariance, along)), dot(across, times(covariance, across))
    return (
        covariance[2][2] > most_v2
        or current_variance(variances[0], variances[1], node.current2) > most_current
    )


@kernel
def _messages(states: States) -> Floats:
    messages = np.empty(states.inside.shape)
    for state in range(messages.shape[0]):
        for case in range(messages.shape[1]):
            store_symmetric(messages[state, case], to_message(load_symmetric(states.inside[state, case])))
    return messages


@kernel
def _outgoing(child: States, branch: Records) -> Floats:
    """Return each state's message above its branch, without and with a device at the parent."""
    outgoing = np.empty((2, len(child.device), len(branch), 6))
    for above in range(2):
        for state in range(len(child.device)):
            for case in range(len(branch)):
                message = to_message(load_symmetric(child.inside[state, case]))
                message = step_up(branch[case], message, child.device[state], float(above))[0]
                store_symmetric(outgoing[above, state, case], message)
    return outgoing


@kernel
def _first_columns(arcs: Ints, count: int) -> Ints:
    columns = np.empty((3, count), np.int32)
    for row in range(3):
        for arc in range(count):
            columns[row, arc] = arcs[row, arc]
    return columns
