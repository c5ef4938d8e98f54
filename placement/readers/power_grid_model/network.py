"""From a power-grid-model input document to a network."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from placement.errors import FileError, listed, warn
from placement.grid.network import Branch, Bus, Load, Network, Shunt, Source, Switch
from placement.readers.power_grid_model import lines, transformers
from placement.readers.power_grid_model.lines import node_of
from placement.readers.power_grid_model.rows import Row, read_rows
from placement.readers.voltage_dependence import ZipShares, fixed_at_solution

_BRANCH_READERS = {
    "line": lines.line,
    "asym_line": lines.asymmetric_line,
    "link": lines.link,
    "generic_branch": lines.generic_branch,
    "transformer": transformers.transformer,
}
_LOADS = ("sym_load", "asym_load", "sym_gen", "asym_gen")
_SENSORS = tuple(f"{a}_{b}_sensor" for a in ("sym", "asym") for b in ("voltage", "power", "current"))
_WITHOUT_EFFECT = {
    "transformer_tap_regulator": "Taps stay at the positions in the file",
    "fault": "The grid is studied without faults",
}
_KNOWN = {"node", "source", "shunt", "three_winding_transformer"}.union(
    _BRANCH_READERS, _LOADS, _SENSORS, _WITHOUT_EFFECT
)
_SHARES = {1: ZipShares(1, 0, 1, 0), 2: ZipShares(0, 1, 0, 1)}  # by `type`: constant impedance, current
# The field of the measured object that holds the node, by `measured_terminal_type`.
_TERMINAL_FIELDS = ("from_node", "to_node", *["node"] * 4, "node_1", "node_2", "node_3", "id")


def read_power_grid_model(document: dict[str, Any]) -> Network:
    """Read the parsed JSON of a power-grid-model data set of type "input"."""
    rows = read_rows(document)
    tables: defaultdict[str, list[Row]] = defaultdict(list)
    for row in rows.values():
        tables[row.component].append(row)
    _report_unmodelled(tables)

    buses = [Bus(id=row.id, base_kv=row.positive("u_rated") / 1000, name=row.name) for row in tables["node"]]
    base_kv = {bus.id: bus.base_kv for bus in buses}
    edges = [read(row, base_kv) for component, read in _BRANCH_READERS.items() for row in tables[component]]
    for row in tables["three_winding_transformer"]:
        star, arms = transformers.three_winding_transformer(row, base_kv)
        buses.append(star)
        edges.extend(arms)
    load_rows = [row for component in _LOADS for row in tables[component] if row.status()]
    network = Network(
        buses=tuple(buses),
        branches=tuple(edge for edge in edges if isinstance(edge, Branch)),
        switches=tuple(edge for edge in edges if isinstance(edge, Switch)),
        sources=tuple(_source(row, base_kv) for row in tables["source"] if row.status()),
        loads=tuple(_load(row, base_kv) for row in load_rows),
        shunts=tuple(_shunt(row, base_kv) for row in tables["shunt"] if row.status()),
        metered_buses=_metered_buses((row for kind in _SENSORS for row in tables[kind]), rows, base_kv),
    )
    shares = {row.id: _SHARES[law] for row in load_rows if (law := row.choice("type", 3))}
    return _with_constant_powers(network, shares)


def _with_constant_powers(network: Network, shares: Mapping[str, ZipShares]) -> Network:
    """Fix loads at their solved powers. As a shunt, a constant impedance would lose its forecast error."""
    if not shares:
        return network
    solved = fixed_at_solution(network, shares, {})
    return replace(network, loads=tuple(map(_with_scaled_phases, network.loads, solved.loads)))


def _with_scaled_phases(nominal: Load, solved: Load) -> Load:
    nominal_kva = complex(nominal.p_kw, nominal.q_kvar)
    if nominal.phase_p_kw is None or nominal.phase_q_kvar is None or not nominal_kva:
        return solved
    scale = abs(complex(solved.p_kw, solved.q_kvar) / nominal_kva)
    (pa, pb, pc), (qa, qb, qc) = nominal.phase_p_kw, nominal.phase_q_kvar
    return replace(
        solved,
        phase_p_kw=(scale * pa, scale * pb, scale * pc),
        phase_q_kvar=(scale * qa, scale * qb, scale * qc),
    )


def _report_unmodelled(tables: Mapping[str, list[Row]]) -> None:
    for component, rows in tables.items():
        if component in _KNOWN and component not in _WITHOUT_EFFECT:
            continue
        active = [row.id for row in rows if row.integer("status", 1)]
        if active and component in _WITHOUT_EFFECT:
            warn(f"{_WITHOUT_EFFECT[component]}: {component} {listed(active)} is not applied.")
        elif active:
            raise FileError(
                f"power-grid-model component {component!r} (id {listed(active)}) is not modelled. "
                "Remove it, or replace it by loads, generators and branches."
            )


def _source(row: Row, base_kv: Mapping[str, float]) -> Source:
    bus = node_of(row, "node", base_kv)
    short_circuit_va = row.optional("sk")
    if short_circuit_va != math.inf:
        short_circuit_va = 1e10 if short_circuit_va is None else row.positive("sk")
    rx_ratio = row.number("rx_ratio", 0.1)
    x_ohm = (1000 * base_kv[bus]) ** 2 / short_circuit_va / math.hypot(1, rx_ratio)
    return Source(id=row.id, bus=bus, vm_pu=row.positive("u_ref"), r_ohm=rx_ratio * x_ohm, x_ohm=x_ohm)


def _load(row: Row, base_kv: Mapping[str, float]) -> Load:
    is_generator = row.component.endswith("gen")
    to_kilo = -1e-3 if is_generator else 1e-3
    totals, per_phase = [], []
    for key in ("p_specified", "q_specified"):
        if row.component.startswith("asym"):
            a, b, c = (to_kilo * value for value in row.per_phase(key))
            totals.append(a + b + c)
            per_phase.append((a, b, c))
        else:
            totals.append(to_kilo * row.number(key))
    return Load(
        id=row.id,
        bus=node_of(row, "node", base_kv),
        kind="generation" if is_generator else "load",
        p_kw=totals[0],
        q_kvar=totals[1],
        phase_p_kw=per_phase[0] if per_phase else None,
        phase_q_kvar=per_phase[1] if per_phase else None,
    )


def _shunt(row: Row, base_kv: Mapping[str, float]) -> Shunt:
    bus = node_of(row, "node", base_kv)
    kva_per_siemens = 1000 * base_kv[bus] ** 2
    return Shunt(
        id=row.id,
        bus=bus,
        p_kw=kva_per_siemens * row.number("g1"),
        q_kvar=-kva_per_siemens * row.number("b1"),
    )


def _metered_buses(
    sensors: Iterable[Row], rows: Mapping[str, Row], base_kv: Mapping[str, float]
) -> tuple[str, ...]:
    buses = []
    for sensor in sensors:
        measured = rows.get(sensor.reference("measured_object"))
        if "voltage" in sensor.component:
            field = "id"
        else:
            field = _TERMINAL_FIELDS[sensor.choice("measured_terminal_type", len(_TERMINAL_FIELDS))]
        if measured is None or field not in measured.fields or measured.reference(field) not in base_kv:
            raise sensor.error("'measured_object' names nothing that has the measured terminal.")
        buses.append(measured.reference(field))
    return tuple(dict.fromkeys(buses))
