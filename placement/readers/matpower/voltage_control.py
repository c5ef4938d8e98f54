"""Turning generators that hold a voltage into the fixed powers that do the same."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from placement.arrays import Floats
from placement.errors import GridError, PlacementWarning, PowerFlowError, listed, warn
from placement.grid.build import build_grid
from placement.grid.network import Network, Scenario
from placement.grid.tree import Grid

MAX_HELD_BUSES = 100  # each takes one power flow a Newton step

_TOLERANCE_PU = 1e-10
_MOST_STEPS = 30


def with_voltages_held(network: Network, setpoints_pu: Mapping[str, float]) -> Network:
    """Give the generators at these buses the reactive power that holds their voltages, without limits."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PlacementWarning)  # they come again when the result is built
        grid = build_grid(network)
        held = {bus: vm_pu for bus, vm_pu in setpoints_pu.items() if bus in grid.node_of_bus}
        if not held:
            return network
        added_kvar = dict(zip(held, _solve(grid, held).tolist(), strict=True))
    warn(
        f"The generators at the buses {listed(held)} control their voltage. Their reactive power is fixed "
        "at the value that does so at the file's own loading."
    )
    loads = [
        replace(load, q_kvar=load.q_kvar + added_kvar.pop(load.bus))
        if load.kind == "generation" and load.in_service and load.bus in added_kvar
        else load
        for load in network.loads
    ]
    return replace(network, loads=tuple(loads))


def _solve(grid: Grid, held: Mapping[str, float]) -> Floats:
    """Newton's method, for the reactive consumption to add at each held bus."""
    failure = GridError(
        f"No reactive powers were found that hold the voltage at the buses {listed(held)} (at most "
        f"{MAX_HELD_BUSES} are tried). Check the loads and setpoints, or make them PQ buses (type 1)."
    )
    if len(held) > MAX_HELD_BUSES:
        raise failure
    error_pu = _voltage_error(grid, held)
    probe_kvar = 1e-6 * 1000 * grid.base_mva / max(float(np.abs(grid.impedance_pu).max()), 1e-9)
    added_kvar = np.zeros(len(held))
    for _ in range(_MOST_STEPS):
        errors = error_pu(added_kvar)
        if np.abs(errors).max() < _TOLERANCE_PU:
            return added_kvar
        try:
            slopes = [
                (errors - error_pu(added_kvar - probe)) / probe_kvar
                for probe in probe_kvar * np.eye(len(held))
            ]
            added_kvar = _solvable_step(error_pu, added_kvar, -np.linalg.solve(np.transpose(slopes), errors))
        except (np.linalg.LinAlgError, PowerFlowError):
            break
    raise failure


def _solvable_step(error_pu: Callable[[Floats], Floats], start_kvar: Floats, step_kvar: Floats) -> Floats:
    for halvings in range(10):
        trial_kvar = start_kvar + step_kvar / 2**halvings
        try:
            error_pu(trial_kvar)
        except PowerFlowError:
            continue
        return trial_kvar
    raise PowerFlowError


def _voltage_error(grid: Grid, held: Mapping[str, float]) -> Callable[[Floats], Floats]:
    from placement.estimation.distflow import power_flow  # slow to import, and seldom needed here

    own_kva: defaultdict[str, complex] = defaultdict(complex)
    for load in grid.network.loads:
        if load.in_service:
            own_kva[load.bus] += complex(load.p_kw, load.q_kvar)

    def error_pu(added_kvar: Floats) -> Floats:
        if not np.isfinite(added_kvar).all():
            raise PowerFlowError
        loads_kva = {bus: own_kva[bus] + 1j * kvar for bus, kvar in zip(held, added_kvar, strict=True)}
        vm_pu = power_flow(grid, Scenario("", loads_kva=loads_kva)).vm_pu
        return np.array([vm_pu[bus] - setpoint for bus, setpoint in held.items()])

    return error_pu
