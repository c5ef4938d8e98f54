"""A result, an uncertainty and a front, as a notebook shows them: the verdict, then a short table."""

from placement.front import Front
from placement.report.frames import device_table, point_table
from placement.report.markup import Markup, notebook_html, table, tag
from placement.report.verdicts import check_text, front_text, limits_verdict
from placement.report.wording import counted, id_list, percent, ratio_text
from placement.result import Result
from placement.uncertainty import Uncertainty

_MOST_DEVICES, _MOST_TARGETS = 60, 10


def result_html(result: Result) -> str:
    parts = [tag("p", tag("strong", result.summary))]
    if result.roles or result.check:
        change = f"from {ratio_text(result.before.worst)} to {ratio_text(result.worst)}"
        parts.append(tag("p", f"The worst σ/limit goes {change}. {check_text(result)}"))
    if result.roles:
        parts.append(device_table(result.problem, result.roles[:_MOST_DEVICES]))
    return notebook_html(*parts, *_the_rest(len(result.roles) - _MOST_DEVICES, "device"))


def uncertainty_html(uncertainty: Uncertainty) -> str:
    targets, numbers = uncertainty.targets, ["σ", "Limit", "σ/limit"]
    rows = (
        [t.kind, t.id, t.name, percent(t.sigma), percent(t.limit), ratio_text(t.ratio), t.case]
        for t in targets[:_MOST_TARGETS]
    )
    return notebook_html(
        tag("p", tag("strong", limits_verdict(uncertainty))),
        table(["Target", "Bus or branch", "Name", *numbers, "Worst case"], rows, numbers=numbers),
        *_the_rest(len(targets) - _MOST_TARGETS, "target"),
    )


def front_html(front: Front) -> str:
    return notebook_html(tag("p", tag("strong", front_text(front))), point_table(front, id_list, "Proven"))


def _the_rest(count: int, noun: str) -> list[Markup]:
    return [tag("p", f"to_frame() has the other {counted(count, noun)} too.")] if count > 0 else []
