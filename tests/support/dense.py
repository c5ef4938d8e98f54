"""The covariance and the paper's iteration with dense matrices, whitened and solved by QR."""

import numpy as np
from scipy.linalg import solve_triangular

from experiments.dense import DenseModel, Flows
from tests.support.normals import noise_of


def sigmas_pu(uncertainty):
    """Return an Uncertainty's σ of V², |I| and P in pu, (n, 3); NaN where it gives none."""
    grid = uncertainty.problem.grid
    v2 = DenseModel(uncertainty.problem).true_flows.v2[:, 0]
    by_kind = [
        [uncertainty.voltage_sigma.get(bus, np.nan) for bus in grid.node_ids],
        [uncertainty.current_sigma.get(branch, np.nan) for branch in grid.branch_ids],
        [uncertainty.power_sigma.get(branch, np.nan) for branch in grid.branch_ids],
    ]
    return np.transpose(by_kind) * np.column_stack([v2, grid.rating_pu, grid.rating_pu])


def covariance_sigmas(model, devices, *, constant_gain=False):
    """Return the first-order σ of V², |I| and P, (n, 3), and where |I| is within 3 σ of zero, (n,).

    They are those of (HᵀWH)⁻¹ or, with `constant_gain`, of the estimator that steps with the constant H.
    """
    exact, targets = model.linearise(devices)
    orthogonal = np.linalg.qr(_constant_jacobian(model, model.readings(devices)) if constant_gain else exact)[
        0
    ]
    variances = (np.linalg.solve((orthogonal.T @ exact).T, targets.T) ** 2).sum(axis=0)
    v2, along, across, p = variances.reshape(4, -1)
    current2 = np.abs(model.true_flows.current[:, 0]) ** 2
    current = along + across**2 / (2 * current2 + across / (1 - 2 / np.pi) + 1e-300)
    return np.sqrt(np.column_stack([v2, current, p])), current2 < 9 * (along + across)


def sampled_sigmas(model, devices, draws, *, literal=False):
    """Return σ of V², |I| and P, (n, 3), from iteration (6) on the oracle's own noise at seed 0."""
    readings = model.readings(devices)
    noise = np.array([noise_of(reading, 0, draws) for reading in readings])
    causes = noise[: model.cause_count].copy()
    noise[: model.cause_count] = 0  # a cause is not read: its prior mean is zero
    for row, (kind, node, part, sigma) in enumerate(readings):
        if kind == "forecast" and model.cause[node] is not None:
            noise[row] += model.forecast_errors(node, part)[1] * causes[model.cause[node]] / sigma
    flows = _iterate(model, readings, model.exact_readings(readings) + noise, literal)
    return np.std([flows.v2, np.abs(flows.current), flows.upper.real], axis=2, ddof=1).T


def _iterate(model, readings, observed, literal):
    orthogonal, triangle = np.linalg.qr(_constant_jacobian(model, readings, literal))
    states = np.repeat(model.truth[:, None], observed.shape[1], axis=1)
    for _ in range(60):
        flows = model.flows(states)
        step = orthogonal.T @ (observed - model.measure(readings, states, flows))
        if np.abs(step).max() < 1e-6:
            return flows
        states[model.unknowns] += solve_triangular(triangle, step)
    raise AssertionError("The reference did not converge.")


def _constant_jacobian(model, readings, literal=False):
    return model.derivative(model.measure(readings, model.nearby, _lossless_flows(model, literal)))


def _lossless_flows(model, literal):
    """Solve the nearby states with every I² held at its true value.

    `literal` gives the paper's (9)-(15) to the letter: shunts follow V0², and move no voltage.
    """
    grid, current2 = model.grid, np.abs(model.true_flows.current) ** 2
    first, load, impedance = model.unpack(model.nearby)
    below, v2 = np.flatnonzero(~model.is_root), np.where(model.is_root[:, None], first, 1.0)
    for j in below:
        v2[j] = v2[grid.parent[j]] / grid.ratio[j] ** 2

    def sum_up(at_v2):
        lower = load + grid.shunt_pu.conj()[:, None] * at_v2
        series, upper = np.zeros_like(lower), np.zeros_like(lower)
        for j in below[::-1]:
            series[j] = lower[j] + grid.lower_shunt_pu[j].conj() * at_v2[j]
            shunt = grid.upper_shunt_pu[j].conj() * at_v2[grid.parent[j]] / grid.ratio[j] ** 2
            upper[j] = series[j] + impedance[j] * current2[j] + shunt
            lower[grid.parent[j]] += upper[j]
        return lower, series, upper

    for _ in range(1 if literal else 12):
        lower, series, upper = sum_up(v2)
        if literal:
            series = sum_up(model.true_flows.v2)[1]
        for j in below:
            drop = 2 * (impedance[j].conj() * series[j]).real + np.abs(impedance[j]) ** 2 * current2[j]
            v2[j] = v2[grid.parent[j]] / grid.ratio[j] ** 2 - drop
    return Flows(v2, lower, upper, series)
