"""A rehearsal on a tiny grid, so that imports and compilation are not charged to a study's first run."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import entry_points
from typing import Any

from placement.problem import Problem
from placement.readers import read_grid
from placement.solving import solve
from placement.strategy import Strategy
from placement.studies.capture import captured_warnings

_SECONDS = 0.1
_DRAWS = 16


def warm_up(strategy: str | Strategy, settings: Mapping[str, Any]) -> None:
    """Load, or compile and cache, what a run needs. Somebody else's strategy is never run unasked."""
    ours = isinstance(strategy, str) and distribution_of(strategy).startswith("distflow-placement ")
    _rehearse(str(strategy) if ours else "greedy", settings["oracle"], settings["check"])


@cache
def distribution_of(strategy: str) -> str:
    """Return the name and version of the package that provides a named strategy."""
    found = entry_points(group="placement.strategies", name=strategy)
    return ", ".join(f"{point.dist.name} {point.dist.version}" for point in found if point.dist)


@cache
def _rehearse(strategy: str, oracle: Any, check: bool) -> None:
    # Whatever goes wrong here goes wrong in the run itself too, and is reported there.
    with captured_warnings(), suppress(Exception):
        problem = Problem(read_grid("cigre_mv"))
        options: dict[str, Any] = {"time_limit": _SECONDS, "draws": _DRAWS, "check_draws": _DRAWS}
        if solve(problem, strategy, oracle=oracle, check=check, threads=1, **options).interrupted:
            raise KeyboardInterrupt
