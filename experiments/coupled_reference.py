"""The uncertainty of a feeder with its phases coupled, from OpenDSS's sensitivities to every load."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import opendssdirect
from numpy.typing import NDArray

from placement import Grid, Precision, power_flow

Floats = NDArray[np.float64]

PRECISION = Precision()
STEP = 0.02  # of a load's σ, for the central differences


class CoupledFeeder:
    """The feeder in OpenDSS, with each node's load on each phase as a constant power that can be set."""

    def __init__(self, script: Path, grid: Grid) -> None:
        self.grid = grid
        self.dss = opendssdirect.NewContext()
        self.dss.Basic.AllowChangeDir(False)
        self.dss.Text.Command(f'Redirect "{script}"')
        self.dss.Solution.SolveSnap()
        self.dss.Text.Command("Set mode=snapshot controlmode=off loadmult=1 tolerance=1e-11 maxiter=200")
        drawn_kva: dict[tuple[int, int], complex] = {}
        for load in grid.network.loads:
            self.dss.Text.Command(f"Disable {load.id}")
            for phase, (p, q) in enumerate(zip(load.phase_p_kw or (), load.phase_q_kvar or (), strict=True)):
                if p or q:
                    key = (grid.node_of_bus[load.bus], phase)
                    drawn_kva[key] = drawn_kva.get(key, 0) + complex(p, q)
        for index, (node, phase) in enumerate(drawn_kva):
            self.dss.Text.Command(
                f"New Load.probe{index} bus1={grid.node_ids[node]}.{phase + 1} phases=1 kw=0 kvar=0 "
                f"kv={grid.base_kv[node] / math.sqrt(3)} vminpu=0.5 vmaxpu=1.5"
            )
        self.forecast_kw = np.array([(kva.real, kva.imag) for kva in drawn_kva.values()])
        apparent = np.hypot(*self.forecast_kw.T)[:, None]
        size = np.maximum(np.abs(self.forecast_kw), PRECISION.apparent_share * apparent)
        self.sigma_kw = PRECISION.forecast * size + PRECISION.floor_w / 3000
        self._errors: Floats = np.full(self.forecast_kw.shape, np.nan)
        self.solve(np.zeros(self.forecast_kw.size))
        self.node_names = self.dss.Circuit.AllNodeNames()
        self.conductors = list(self._conductors())

    def _conductors(self) -> Iterator[tuple[str, str, int]]:
        """Yield the element, bus and node of each entry in OpenDSS's lists of flows."""
        for name in self.dss.PDElements.AllNames():
            self.dss.Circuit.SetActiveElement(name)
            buses, count = self.dss.CktElement.BusNames(), self.dss.CktElement.NumConductors()
            for index, node in enumerate(self.dss.CktElement.NodeOrder()):
                yield name, buses[index // count].partition(".")[0].lower(), node

    def solve(self, errors: Floats) -> Floats:
        """Solve with the loads off by so many σ, and return V² in pu at each of OpenDSS's nodes."""
        errors = errors.reshape(-1, 2)
        loads_kw = self.forecast_kw + errors * self.sigma_kw
        for index in np.flatnonzero((errors != self._errors).any(axis=1)):
            self.dss.Text.Command(f"Edit Load.probe{index} kw={loads_kw[index, 0]} kvar={loads_kw[index, 1]}")
        self._errors = errors.copy()
        self.dss.Solution.Solve()
        if not self.dss.Solution.Converged():
            raise SystemExit("OpenDSS has no solution for some loadings within the forecasts' errors.")
        return np.array(self.dss.Circuit.AllBusMagPu()) ** 2

    def quantities(self, errors: Floats) -> list[Floats]:
        """Return V², then P and Q in kW and the current in A of each conductor."""
        v2 = self.solve(errors)
        currents_a = np.hypot(*np.reshape(self.dss.PDElements.AllCurrents(), (-1, 2)).T)
        return [v2, *np.reshape(self.dss.PDElements.AllPowers(), (-1, 2)).T, currents_a]


@dataclass(frozen=True)
class Linear:
    """Values at the forecast, and their change for one σ of each load and for each phase's slack V²."""

    value: Floats
    slope: Floats


class Reference:
    """The σ that the best estimator reaches if it knows the coupling."""

    def __init__(self, feeder: CoupledFeeder) -> None:
        self.feeder, grid = feeder, feeder.grid
        self.load_count = feeder.forecast_kw.size
        nodes = [name.rpartition(".") for name in feeder.node_names]
        node_of_id = {bus: node for node, bus in enumerate(grid.node_ids)}  # fused buses are read once
        self.voltage_node = np.array([node_of_id.get(bus, -1) for bus, _, _ in nodes])
        in_tree = {branch for members in grid.branch_members for branch in members}
        self.flow_node = np.array(
            [
                grid.node_of_bus.get(bus, -1) if element in in_tree and 1 <= node <= 3 else -1
                for element, bus, node in feeder.conductors
            ]
        )
        flow_phases = [node for _, _, node in feeder.conductors]
        phases = [[int(node) for _, _, node in nodes], flow_phases, flow_phases, flow_phases]
        self.v2, self.p, self.q, self.current = (
            Linear(value, np.hstack([slope, by_slack[:, None] * (np.array(phase)[:, None] == [1, 2, 3])]))
            for (value, slope, by_slack), phase in zip(self._differences(), phases, strict=True)
        )

    def _differences(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        feeder, none = self.feeder, np.zeros(self.load_count)
        steps = STEP * np.eye(self.load_count)
        pairs = [(feeder.quantities(step), feeder.quantities(-step)) for step in steps]
        values = feeder.quantities(none)
        vm_pu = feeder.dss.Vsources.PU()
        feeder.dss.Text.Command(f"Edit Vsource.source pu={vm_pu * math.sqrt(1.001)}")
        raised = feeder.quantities(none)
        feeder.dss.Text.Command(f"Edit Vsource.source pu={vm_pu}")
        for kind, value in enumerate(values):
            slope = np.array([up[kind] - down[kind] for up, down in pairs]).T / (2 * STEP)
            yield value, slope, (raised[kind] - value) / 0.001

    def sigmas(self, devices: Sequence[str]) -> tuple[dict[str, float], dict[str, float]]:
        """Return σ(V²)/V² by bus and σ(I) in A by line, each on its worst phase."""
        grid = self.feeder.grid
        nodes = [grid.node_of_bus[bus] for bus in devices]
        rows = [np.eye(self.load_count, self.load_count + 3)]  # the forecasts
        for at in (np.flatnonzero(grid.is_source_bus), nodes):
            read = np.isin(self.voltage_node, at)
            rows.append(self.v2.slope[read] / (PRECISION.voltage * self.v2.value[read, None]))
        read = np.isin(self.flow_node, nodes)
        for flow in (self.p, self.q):
            noise_kw = PRECISION.power * np.abs(flow.value[read, None]) + PRECISION.floor_w / 3000
            rows.append(flow.slope[read] / noise_kw)
        root = np.linalg.inv(np.linalg.qr(np.vstack(rows), mode="r"))  # of the posterior covariance
        voltage = np.linalg.norm(self.v2.slope @ root, axis=1) / self.v2.value
        current = np.linalg.norm(self.current.slope @ root, axis=1)
        buses = [grid.node_ids[node] if node >= 0 else "" for node in self.voltage_node]
        lines = [name if name.startswith("Line") else "" for name, _, _ in self.feeder.conductors]
        return _largest_by_name(buses, voltage), _largest_by_name(lines, current)

    def sampled_over_linear(self, draws: int) -> float:
        """Compare the two σ(V²) that the forecasts' errors cause, at the node where they are largest."""
        linear = np.linalg.norm(self.v2.slope[:, : self.load_count], axis=1)
        errors = np.random.default_rng(0).standard_normal((draws, self.load_count))
        return float(np.std([self.feeder.solve(row)[linear.argmax()] for row in errors]) / linear.max())

    def voltage_error_pu(self) -> float:
        """Return the largest error of the phase-by-phase power flow."""
        ours = [power_flow(self.feeder.grid, phase=phase).vm_pu for phase in "abc"]
        nodes = (name.rpartition(".") for name in self.feeder.node_names)
        return max(
            abs(ours[int(node) - 1][bus] - math.sqrt(v2))
            for (bus, _, node), v2 in zip(nodes, self.v2.value, strict=True)
            if node in "123" and bus in ours[int(node) - 1]
        )


def _largest_by_name(names: Sequence[str], values: Floats) -> dict[str, float]:
    largest: dict[str, float] = {}
    for name, value in zip(names, values.tolist(), strict=True):
        if name:
            largest[name] = max(value, largest.get(name, 0.0))
    return largest
