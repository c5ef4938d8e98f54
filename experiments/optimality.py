"""How far is each strategy from the optimum on the 36 public cases, and what does excluding leaves cost?

    python -m experiments.optimality

The runs take turns in one process, so that their seconds mean something.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import median

from matplotlib.figure import Figure

from experiments.public_cases import LIMITS, PUBLIC_CASES, PUBLIC_GRIDS, QUICK_GRIDS, PublicCase
from experiments.publishing import Row, parse_options, publish
from placement import Study, compare
from placement.figures import plot_comparison, save_figure

STRATEGIES = ("greedy", "genetic", "local", "exhaustive", "exact")


@dataclass(frozen=True)
class Effort:
    grids: Sequence[str]
    genetic_seeds: int
    exhaustive_seconds: float
    check_draws: int
    figure_format: str


FULL = Effort(PUBLIC_GRIDS, 5, 3, 20_000, "png")
QUICK = Effort(QUICK_GRIDS[:1], 2, 0.2, 200, "svg")


def main(arguments: Sequence[str] | None = None) -> None:
    options = parse_options("optimality", __doc__, arguments)
    effort = QUICK if options.quick else FULL
    cases = [case for case in PUBLIC_CASES if case.grid_name in effort.grids]
    problems = [case.problem() for case in cases]
    run = partial(compare, workers=1, check_draws=effort.check_draws)
    studies = [
        run(problems, ["greedy", "local", "exact"]),
        run(problems, "genetic", seeds=range(effort.genetic_seeds)),
        run(problems, "exhaustive", time_limit=effort.exhaustive_seconds),
        run([replace(problem, admit_leaves=True) for problem in problems], {"with leaves": "exact"}),
    ]
    if any(study.interrupted or study.failures for study in studies):
        raise SystemExit("Some runs did not finish, so the tables would mislead.")
    runs = [run for study in studies for run in study.runs]
    by_case = [[run for run in runs if run["problem"] == index] for index in range(len(cases))]

    publish(options.output / "cases.csv", [case_row(*pair) for pair in zip(cases, by_case, strict=True)])
    publish(options.output / "strategies.csv", [summary_row(name, by_case) for name in STRATEGIES])
    publish(options.output / "leaves.csv", [leaves_row(by_case)])
    save_figure(figure(studies[0], runs), options.output / f"optimality.{effort.figure_format}")


def of(strategy: str, runs: Sequence[Row]) -> list[Row]:
    return [run for run in runs if run["strategy"] == strategy]


def is_answer(run: Row) -> bool:
    return run["status"] in ("optimal", "feasible")


def counts(runs: Sequence[Row]) -> str:
    """The count, its range over the seeds, or with no answer the bound."""
    found = sorted({run["count"] for run in runs if is_answer(run)})
    if not found:
        return f"≥ {runs[0]['lower_bound'] or 0:g}"
    return str(found[0]) if len(found) == 1 else f"{found[0]} to {found[-1]}"


def case_row(case: PublicCase, runs: Sequence[Row]) -> Row:
    (exact,), (leaves,) = of("exact", runs), of("with leaves", runs)
    return {
        "case": case.name,
        **{strategy: counts(of(strategy, runs)) for strategy in STRATEGIES},
        "exact_status": exact["status"],
        "exact_seconds": round(exact["seconds"], 2),
        "with_leaves": leaves["count"],
        "with_leaves_status": leaves["status"],
    }


def summary_row(strategy: str, by_case: Sequence[Sequence[Row]]) -> Row:
    """Set a strategy against the bound of `exact`, which is the optimum wherever that is proven."""
    pairs = [(run, of("exact", runs)[0]["lower_bound"]) for runs in by_case for run in of(strategy, runs)]
    answers = [(run, bound) for run, bound in pairs if is_answer(run)]
    seconds = [run["seconds"] for run, _ in pairs]
    return {
        "strategy": strategy,
        "runs": len(pairs),
        "answered": len(answers),
        "at_optimum": sum(run["cost"] <= bound for run, bound in answers),
        "proven": sum(run["status"] == "optimal" for run, _ in answers),
        "confirmed": sum(run["check"]["confirmed"] for run, _ in answers),
        "extra_devices": sum(round(run["cost"] - bound) for run, bound in answers),
        "most_extra": max((round(run["cost"] - bound) for run, bound in answers), default=0),
        "worst_factor": round(max((run["cost"] / bound for run, bound in answers), default=1), 2),
        "median_evaluations": round(median(run["evaluations"] for run, _ in pairs)),
        "median_seconds": round(median(seconds), 3),
        "most_seconds": round(max(seconds), 2),
    }


def leaves_row(by_case: Sequence[Sequence[Row]]) -> Row:
    pairs = [(of("exact", runs)[0], of("with leaves", runs)[0]) for runs in by_case]
    return {
        "cases": len(pairs),
        "both_proven": sum(without["status"] == leaves["status"] == "optimal" for without, leaves in pairs),
        "cheaper_with_leaves": sum(leaves["count"] < without["count"] for without, leaves in pairs),
        "devices_without": sum(without["count"] for without, _ in pairs),
        "devices_with": sum(leaves["count"] for _, leaves in pairs),
    }


def figure(study: Study, runs: Sequence[Row]) -> Figure:
    """One panel for each pair of limits."""
    drawn = [run for name in ("greedy", "genetic", "local", "exact") for run in of(name, runs)]
    page = Figure(figsize=(15, 1.2 + 0.27 * len(study.problems)), layout="constrained")
    for ax, limits in zip(page.subplots(1, len(LIMITS)), LIMITS, strict=True):
        panel = tuple(run for run in drawn if run["voltage_limit"] == limits.voltage)
        plot_comparison(replace(study, runs=panel, swept=()), ax)
        title = (
            f"Voltage {100 * panel[0]['voltage_limit']:g} %, current {100 * panel[0]['current_limit']:g} %"
        )
        ax.set_title(title, loc="left", fontsize=10.5, fontweight="bold", pad=19)
    widest = max(ax.get_xlim()[1] for ax in page.axes)
    for ax in page.axes:
        ax.set_xlim(0, widest)
    return page


if __name__ == "__main__":
    main()
