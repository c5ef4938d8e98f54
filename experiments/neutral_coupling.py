"""How wrong is it to estimate each phase apart? Measured against OpenDSS, which couples the phases.

    python -m experiments.neutral_coupling LVTestCase/Master.dss --minute 566
    python -m experiments.neutral_coupling --quick

The reference σ is the posterior of a dense linear model of all three phases, with OpenDSS's own
sensitivities to every load; sampling the loads through OpenDSS checks that linear model. The script is run
by OpenDSS unfiltered, so give only one that you trust.
"""

import argparse
import csv
import math
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import opendssdirect
from numpy.typing import NDArray

from placement import (
    Grid,
    Limits,
    PlacementWarning,
    Precision,
    Problem,
    evaluate,
    power_flow,
    read_grid,
    solve,
)

Floats = NDArray[np.float64]
Row = dict[str, object]

OUTPUT = Path(__file__).parent / "output"
PRECISION = Precision()
RATING_A = 100.0  # for lines that have none
STEP = 0.02  # of a load's σ, for the central differences


def write_small_feeder(folder: Path) -> Path:
    """Write a 400 V cable with three spurs and single-phase customers, below a delta-wye transformer."""
    random = np.random.default_rng(1)
    lines = [
        "New Circuit.small basekv=11 pu=1.03 mvasc3=60 mvasc1=50",
        "New LineCode.cable r1=0.32 x1=0.08 r0=1.28 x0=0.32 c1=0 c0=0 units=km",
        "New Line.mv bus1=sourcebus bus2=mv r1=0.5 x1=0.4 r0=0.7 x0=1.6 c1=0 c0=0 length=3 units=km",
        "New Transformer.t buses=[mv n0] conns=[delta wye] kvs=[11 0.4] kvas=[250 250] xhl=4 %rs=[0.6 0.6]",
    ]
    for number in range(1, 25):
        parent = number - 1 if number <= 12 or number % 4 != 1 else number - 12
        lines += [
            f"New Line.l{number} bus1=n{parent} bus2=n{number} linecode=cable length=0.03 units=km",
            f"New Load.h{number} bus1=n{number}.{random.integers(1, 4)} phases=1 kv=0.23 pf=0.95 "
            f"kw={random.uniform(1, 5):.2f} vminpu=0.8 vmaxpu=1.2",
        ]
    path = folder / "small.dss"
    path.write_text("\n".join([*lines, "Set voltagebases=[11 0.4]", "Calcvoltagebases"]))
    return path


class CoupledFeeder:
    """The feeder in OpenDSS, with each node's load on each phase as a constant power that can be set."""

    def __init__(self, script: Path, grid: Grid) -> None:
        self.grid = grid
        self.dss = opendssdirect.NewContext()
        self.dss.Basic.AllowChangeDir(False)
        self.dss.Text.Command(f'Redirect "{script}"')
        self.dss.Solution.SolveSnap()
        self.dss.Text.Commands(["Set mode=snapshot controlmode=off tolerance=1e-11 maxiterations=200"])
        self.dss.Text.Command("Set loadmult=1")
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
            raise SystemExit("OpenDSS did not converge.")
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


def compare(reference: Reference, device_counts: Sequence[int], trials: int) -> Iterator[Row]:
    """Yield, for random placements, the range of our σ over the reference's."""
    grid = reference.feeder.grid
    rated_a = _ratings_a(grid)
    limits = Limits(default_rating_a=RATING_A)
    # Most of a feeder's buses only mark the cable's route; a planner would choose among its junctions.
    children = np.bincount(grid.parent[grid.parent >= 0], minlength=grid.size)
    sites = [grid.node_ids[node] for node in np.flatnonzero(grid.is_bus & (children > 1))]
    for conservative in (False, True):
        problem = Problem(grid, phases=3, conservative_neutral=conservative, limits=limits)
        random = np.random.default_rng(0)
        for count in sorted({min(count, len(sites)) for count in device_counts}):
            voltage, worst, current = [], [], []
            for _ in range(trials if count else 1):
                devices = random.choice(sites, count, replace=False).tolist()
                true_voltage, true_current_a = reference.sigmas(devices)
                ours = evaluate(problem, devices)
                voltage += [ours.voltage_sigma[bus] / sigma for bus, sigma in true_voltage.items()]
                worst.append(ours.worst_voltage_sigma / max(true_voltage.values()))
                least_a = 0.1 * max(true_current_a.values())  # smaller ones decide no placement
                current += [
                    sigma * rated_a[line] / true_current_a[line]
                    for line, sigma in ours.current_sigma.items()
                    if true_current_a.get(line, 0) > least_a
                ]
            row: Row = {"conservative": conservative, "devices": count}
            for name, ratios in (("worst_voltage", worst), ("any_voltage", voltage), ("current", current)):
                row |= {f"{name}_min": round(min(ratios), 3), f"{name}_max": round(max(ratios), 3)}
            yield row


def judge_answers(reference: Reference, all_limits: Sequence[Limits]) -> Iterator[Row]:
    """Yield, for the placements that we would recommend, their true largest σ/limit."""
    grid = reference.feeder.grid
    rated_a = _ratings_a(grid)
    for conservative in (False, True):
        for limits in all_limits:
            problem = Problem(grid, phases=3, conservative_neutral=conservative, limits=limits)
            devices = solve(problem, "local", check=False).devices
            voltage, current_a = reference.sigmas(devices)
            current = max(sigma_a / rated_a.get(line, math.inf) for line, sigma_a in current_a.items())
            worst = max(
                max(voltage.values()) / (limits.voltage or math.inf), current / (limits.current or math.inf)
            )
            yield {
                "conservative": conservative,
                "voltage_limit": limits.voltage,
                "current_limit": limits.current,
                "devices": len(devices),
                "coupled_worst": round(worst, 3),
            }


def _ratings_a(grid: Grid) -> dict[str, float]:
    return {branch.id: branch.rating_a or RATING_A for branch in grid.network.branches}


def measure(script: Path, output: Path, *, quick: bool) -> None:
    reference = Reference(CoupledFeeder(script, read_grid(script)))
    draws = 300 if quick else 5000
    print(f"Largest voltage error, phase by phase: {reference.voltage_error_pu():.4f} pu")
    print(f"Largest σ(V²)/V² with no device, coupled: {max(reference.sigmas([])[0].values()):.3%}")
    print(f"Sampled over linear σ, {draws} draws: {reference.sampled_over_linear(draws):.3f}")
    print("\nOur σ over the coupled σ, for random placements")
    rows = compare(reference, (0, 2) if quick else (0, 1, 3, 10), 3 if quick else 20)
    report(list(rows), output / "neutral_coupling.csv")
    print("\nOur answers, judged with the coupling")
    voltages, currents = ([0.003], []) if quick else ([0.004, 0.003, 0.0025, 0.002], [0.05, 0.02])
    all_limits = [Limits(voltage=limit, current=None) for limit in voltages]
    all_limits += [Limits(voltage=None, current=limit, default_rating_a=RATING_A) for limit in currents]
    report(list(judge_answers(reference, all_limits)), output / "neutral_coupling_answers.csv")


def report(rows: list[Row], path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    print("  ".join(rows[0]))
    for row in rows:
        print("  ".join(f"{value!s:>{len(name)}}" for name, value in row.items()))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("script", nargs="?", type=Path, help="the feeder's main .dss file")
    parser.add_argument("--minute", type=int, help="take the loads from their yearly shapes at this minute")
    parser.add_argument("--quick", action="store_true", help="few draws; with no script, a small feeder")
    parser.add_argument("--output", type=Path, default=OUTPUT, help="the folder for the tables")
    options = parser.parse_args(arguments)
    if not (options.script or options.quick):
        parser.error("give a feeder's main .dss file, or --quick")
    with tempfile.TemporaryDirectory() as folder:
        script = options.script.resolve() if options.script else write_small_feeder(Path(folder))
        if options.minute:
            text = f'Redirect "{script}"\nSet mode=yearly number={options.minute} stepsize=1m\nSolve\n'
            script = Path(folder, "at_minute.dss")
            script.write_text(text)
        with warnings.catch_warnings(action="ignore", category=PlacementWarning):
            measure(script, options.output, quick=options.quick)


if __name__ == "__main__":
    main()
