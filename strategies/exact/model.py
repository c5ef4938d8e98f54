"""The optimisation model, the paper's (23): the least cost, subject to ‖J‖∞ = 0.

That constraint has no closed form. It enters as linear cuts, each found when a placement breaks it.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import pyomo.core as pyo

from placement import Problem

Model = Any  # a Pyomo ConcreteModel

_MOST_COST_UNITS = 10**7


def placement_model(problem: Problem) -> Model:
    """Return the Pyomo model. Add constraints to it, and solve it with `Exact(model=model)`.

    `install[bus]` is 1 where a device goes. `cost` is the objective, in units of `cost_unit`, and
    `accuracy` holds the cuts found so far, which stay valid from one solve to the next.
    """
    costs = {bus: problem.cost([bus]) for bus in problem.candidates}
    unit, whole = cost_unit(list(costs.values()))
    units = {bus: round(cost / unit) if whole else cost / unit for bus, cost in costs.items()}

    model = pyo.ConcreteModel(name=f"placement on {problem.grid.name}")
    model.candidates = pyo.Set(initialize=problem.candidates)
    model.install = pyo.Var(model.candidates, domain=pyo.Binary)
    model.cost_unit = pyo.Param(initialize=unit)
    model.cost = pyo.Objective(expr=pyo.quicksum(units[bus] * model.install[bus] for bus in model.candidates))
    model.accuracy = pyo.ConstraintList()
    model.made_for = lambda other: other is problem
    return model


def cost_unit(costs: Sequence[float]) -> tuple[float, bool]:
    """Return a unit in which a solver's tolerances are harmless, and whether all costs are whole in it."""
    distinct = {cost for cost in costs if cost > 0}
    if not distinct:
        return 1.0, True
    least, parts = min(distinct), 1
    for cost in distinct:
        multiple = Fraction(cost / least).limit_denominator(_MOST_COST_UNITS)
        parts = math.lcm(parts, multiple.denominator)
        if (
            abs(multiple - Fraction(cost / least)) > 1e-14 * multiple
            or parts * max(distinct) > least * _MOST_COST_UNITS
        ):
            return max(least * 1e-4, max(distinct) * 1e-12), False
    return least / parts, True
