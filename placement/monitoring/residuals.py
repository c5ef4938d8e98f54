"""The tests of one snapshot's readings: chi-square, and each one's normalised residual."""

from typing import NamedTuple

import numpy as np

from placement.arrays import Bools, Floats
from placement.compiled import Records, kernel
from placement.monitoring.linear import Solution, solve_linearised
from placement.monitoring.slots import LOAD_P, LOAD_Q, V2
from placement.monitoring.weighing import Model, Weights, weigh

_LEAST_SIZE = 0.25  # of a reading, so that an estimate near zero does not make it count as exact
_NO_REDUNDANCY = 1e-15
_LEAST_FORECAST_REDUNDANCY = 0.25
_TIE = 0.95  # of the largest squared residual; allows for the linearisation under a gross error


class Residuals(NamedTuple):
    normalised: Floats  # by channel; 0 where nothing checks it, NaN in a gap
    redundancy: Floats  # the residual's variance over the reading's own
    error: Floats  # the reading less what all others make of it, in pu
    chi_square: float


@kernel
def residuals_of(model: Model, values: Floats, weights: Weights, solution: Solution) -> Residuals:
    normalised = np.full(len(values), np.nan)
    redundancy, error = normalised.copy(), normalised.copy()
    chi_square = solution.prior_misfit
    for c, channel in enumerate(model.channels):
        j, slot, weight = channel.node, channel.slot, weights.channel[c]
        if weight > 0:
            # Several channels of one slot differ from their mean, and share its pull.
            part = weight / weights.slot[j, slot]
            pull = weight * (values[c] - weights.mean[j, slot]) + part * solution.pull[j, slot]
            variance = weight * (1 - part) + part * part * solution.variance[j, slot]
            chi_square += pull * pull / weight
            is_checked = variance > (1e-9 if slot == V2 else _NO_REDUNDANCY) * weight
            normalised[c] = pull / np.sqrt(variance) if is_checked else 0.0
            redundancy[c] = min(variance / weight, 1.0) if is_checked else 0.0
            error[c] = pull / variance if is_checked else 0.0
    for j, is_assumed in enumerate(weights.assumed_voltage):
        if is_assumed:
            chi_square += solution.pull[j, V2] ** 2 / weights.slot[j, V2]
    return Residuals(normalised, redundancy, error, chi_square)


@kernel
def reweighted_residuals(
    model: Model,
    values: Floats,
    sigmas: Floats,
    given: Bools,
    state: Records,
    first: Solution,
    work: Records,
) -> Residuals:
    """Return the residuals with each σ taken from the estimated value, not from the reading.

    A forecast three times too high would otherwise excuse itself by a σ three times too wide, and one that
    is low by chance would look like a fault.
    """
    sizes = values.copy()
    for c, channel in enumerate(model.channels):
        if given[c] and channel.slot != V2:
            estimated, least = first.value[channel.node, channel.slot], _LEAST_SIZE * values[c]
            sizes[c] = estimated if abs(estimated) > abs(least) else least
    weights = weigh(model, values, sigmas, sizes)
    return residuals_of(model, values, weights, solve_linearised(model, weights, state, True, work))


@kernel
def blame(channels: Records, tested: Residuals, redundancy: Floats, threshold: float, blamed: Records) -> int:
    """Enter in `blamed` the channels that could each explain the misfit; return the likeliest, or -1.

    Had a channel the only error, no other's squared residual would exceed its own by more than a χ² of one
    degree. Every small forecast below a wrong flow ties with it, so a forecast must also be fairly checked.
    """
    largest = 0.0
    for residual in tested.normalised:
        if residual * residual > largest:
            largest = residual * residual
    least = max(threshold**2, _TIE * largest - threshold**2)
    likeliest, best, named = -1, 0.0, 0
    for c, channel in enumerate(channels):
        squared = tested.normalised[c] ** 2
        if squared > least:
            is_named = not LOAD_P <= channel.slot <= LOAD_Q or (
                max(redundancy[c], tested.redundancy[c]) >= _LEAST_FORECAST_REDUNDANCY
            )
            if is_named:
                _enter(blamed, c, tested)
                named += 1
            score = squared + largest if is_named else squared
            if score > best:
                likeliest, best = c, score
    if likeliest >= 0 and not named:
        _enter(blamed, likeliest, tested)
    return likeliest


@kernel
def _enter(blamed: Records, channel: int, tested: Residuals) -> None:
    if blamed[channel].residual == 0:
        blamed[channel].residual, blamed[channel].error = tested.normalised[channel], tested.error[channel]
