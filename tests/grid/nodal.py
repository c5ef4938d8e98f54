"""A nodal power flow in volts and amperes on a network's elements. It shares nothing with the tree."""

import cmath
import math

import numpy as np


def nodal_solution(network):
    """Return each bus's voltage in pu, and each branch's series current in A at the level of `to_bus`.

    All buses must be fed and in service, and no impedance zero. An open end is a node of its own.
    """
    base_kv = {bus.id: bus.base_kv for bus in network.buses}
    row = {bus.id: index for index, bus in enumerate(network.buses)}
    for switch in network.switches:
        if switch.closed:
            old, new = row[switch.to_bus], row[switch.from_bus]
            row = {bus: new if index == old else index for bus, index in row.items()}
    size = len(row) + 2 * len(network.branches) + len(network.sources)
    admittance_s, drawn_mva, fixed_kv, ports = (
        np.zeros((size, size), complex),
        np.zeros(size, complex),
        {},
        {},
    )
    spare = iter(range(len(row), size))
    for branch in network.branches:
        start = row[branch.from_bus] if branch.from_closed else next(spare)
        end = row[branch.to_bus] if branch.to_closed else next(spare)
        turns = branch.ratio * base_kv[branch.from_bus] / base_kv[branch.to_bus]
        turns = cmath.rect(turns, math.radians(branch.shift_deg))
        series = 1 / complex(branch.r_ohm, branch.x_ohm)
        admittance_s[start, start] += (series + complex(branch.g_from_us, branch.b_from_us) / 1e6) / abs(
            turns
        ) ** 2
        admittance_s[start, end] -= series / turns.conjugate()
        admittance_s[end, start] -= series / turns
        admittance_s[end, end] += series + complex(branch.g_to_us, branch.b_to_us) / 1e6
        ports[branch.id] = (start, end, turns, series)
    for shunt in network.shunts:
        node = row[shunt.bus]
        admittance_s[node, node] += complex(shunt.p_kw, -shunt.q_kvar) / 1000 / base_kv[shunt.bus] ** 2
    for load in network.loads:
        drawn_mva[row[load.bus]] += complex(load.p_kw, load.q_kvar) / 1000
    for source in network.sources:
        node = held = row[source.bus]
        if impedance := complex(source.r_ohm, source.x_ohm):
            held = next(spare)
            admittance_s[np.ix_([node, held], [node, held])] += np.array([[1, -1], [-1, 1]]) / impedance
        fixed_kv[held] = source.vm_pu * base_kv[source.bus]

    free = [node for node in range(size) if admittance_s[node].any() and node not in fixed_kv]
    kv = np.zeros(size, complex)
    kv[list(fixed_kv)] = list(fixed_kv.values())
    impedance_ohm = np.linalg.inv(admittance_s[np.ix_(free, free)])
    kv[free] = no_load_kv = -impedance_ohm @ (admittance_s[free] @ kv)
    for _ in range(200):
        kv[free] = no_load_kv - impedance_ohm @ np.conj(drawn_mva[free] / kv[free])
    return (
        {bus: abs(kv[node]) / base_kv[bus] for bus, node in row.items()},
        {
            branch: abs((kv[start] / turns - kv[end]) * series) * 1000 / math.sqrt(3)
            for branch, (start, end, turns, series) in ports.items()
        },
    )
