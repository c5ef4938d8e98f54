"""The analytic oracle against the paper's estimator on random readings."""

from statistics import NormalDist

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments.dense import DenseModel
from placement import Problem, evaluate, grid_from_arrays
from tests.support.dense import covariance_sigmas, sigmas_pu
from tests.support.grids import FEATURES, placements, problems

pytestmark = pytest.mark.filterwarnings("ignore::placement.PlacementWarning")

DRAWS = 20_000
# A sample's σ has the relative standard error 1/√(2·draws); one σ in a million strays this far.
CHANCE = NormalDist().inv_cdf(1 - 0.5e-6) / (2 * DRAWS) ** 0.5
# The model's errors, as docs/model.md states them.
LINEARISATION = 0.02
CURRENT_NEAR_ZERO = 1.8
METERED_FLOW = 0.0005  # of the rating: a tenth of a flow reading's σ, which the exact H reads off the losses


def both_oracles(problem, devices):
    return evaluate(problem, devices), evaluate(problem, devices, oracle="montecarlo", draws=DRAWS, threads=1)


@pytest.mark.parametrize("features", [(), *((name,) for name in FEATURES), FEATURES], ids="+".join)
@settings(max_examples=25)
@given(data=st.data())
def test_every_sigma_agrees(features, data):
    problem = data.draw(problems(8, features))
    analytic, sampled = both_oracles(problem, data.draw(placements(problem)))
    tolerance = CHANCE + LINEARISATION
    assert sampled.voltage_sigma == pytest.approx(analytic.voltage_sigma, rel=tolerance)
    for branch, sigma in analytic.power_sigma.items():
        assert sigma * (1 - CHANCE) <= sampled.power_sigma[branch] <= sigma * (1 + tolerance) + METERED_FLOW
    for branch, sigma in analytic.current_sigma.items():
        assert sigma * (1 - CHANCE) / CURRENT_NEAR_ZERO <= sampled.current_sigma[branch]
        assert sampled.current_sigma[branch] <= sigma * (1 + tolerance) + METERED_FLOW


@settings(max_examples=60)
@given(data=st.data())
def test_a_current_is_overstated_only_near_zero_flow(data):
    problem = data.draw(problems(8, data.draw(st.sampled_from([(), ("correlation", "impedance")]))))
    devices = data.draw(placements(problem))
    analytic, sampled = (sigmas_pu(uncertainty)[:, 1] for uncertainty in both_oracles(problem, devices))
    _, near_zero = covariance_sigmas(DenseModel(problem), devices)
    assert not (sampled < analytic * (1 - CHANCE - 2 * LINEARISATION))[~near_zero].any()


def test_generation_that_cancels_a_load_does_not_hide_the_currents_uncertainty():
    """The first-order σ of this first branch's current is 0.4 of the true one."""
    grid = grid_from_arrays(
        from_bus=[0, 1], to_bus=[1, 2], r_ohm=0.02, x_ohm=0.01, base_kv=0.4,
        p_kw=[0, 60, -60], q_kvar=[0, 15, 0], rating_a=200,
    )  # fmt: skip
    analytic, sampled = (uncertainty.current_sigma["0"] for uncertainty in both_oracles(Problem(grid), []))
    assert sampled <= analytic <= CURRENT_NEAR_ZERO * sampled
