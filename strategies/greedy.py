"""The paper's greedy placement, equation (24)."""

from dataclasses import dataclass

import numpy as np

from placement import Oracle, Problem, Proposal, Run, Step, meets_limits

_TIE = 1e-9


@dataclass(frozen=True)
class Greedy:
    """Adds the device that lowers ‖J‖∞ most for its cost, until the limits are met.

    Ties go to the larger fall in the sum of J, then to the earlier bus. Under a budget J is σ/limit
    itself, and devices are added while the money lasts.
    """

    def search(self, problem: Problem, oracle: Oracle, run: Run) -> Proposal:
        level = 1.0 if problem.budget is None else 0.0
        devices: list[str] = []
        steps: list[Step] = []
        ratios = oracle.ratios(devices)
        run.report(devices, ratios.max())
        while level == 0 or not meets_limits(ratios.max()):
            spent = problem.cost(devices)
            free = [
                b
                for b in problem.candidates
                if b not in devices and problem.affords(spent + problem.cost([b]))
            ]
            trials = []
            for bus in free:
                if run.expired():
                    return Proposal(devices, steps=steps)
                trials.append(oracle.ratios([*devices, bus]))
            if not free:
                break
            best = min(
                range(len(free)),
                key=lambda i: (
                    round(max(trials[i].max() - level, 0), 9),
                    np.maximum(trials[i] - level, 0).sum(),
                ),
            )
            ratios = trials[best]
            devices.append(free[best])
            steps.append(Step(free[best], max(float(ratios.max()) - 1, 0.0)))
            run.report(devices, ratios.max())
        return Proposal(devices, steps=steps)
