"""A result's devices as rows for a file or a DataFrame, and as a table for notebooks and the HTML page."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from placement.errors import import_extra
from placement.oracles.protocol import meets_limits
from placement.problem import Problem
from placement.report.markup import Markup, notebook_html, table, tag
from placement.report.verdicts import check_text
from placement.report.wording import counted, money, ratio_text
from placement.result import Result, Role
from placement.tables.writing import Rows

_COLUMN_TYPES = {
    "bus": str,
    "name": str,
    "base_kv": float,
    "existing": bool,
    "cost": float,
    "worst_without": float,
    "targets_broken_without": int,
    "tightest_kind": str,
    "tightest_id": str,
}
_MOST_NOTEBOOK_ROWS = 60


def device_rows(result: Result) -> tuple[Sequence[str], Rows]:
    """Return the headings, and a row for each device, the new ones first."""
    return list(_COLUMN_TYPES), [list(_record(result.problem, role).values()) for role in result.roles]


def result_frame(result: Result) -> Any:
    headings, rows = device_rows(result)
    return import_extra("pandas", "pandas").DataFrame(rows, columns=headings).astype(_COLUMN_TYPES)


def result_html(result: Result) -> str:
    """Return the answer and its devices, for a notebook."""
    parts = [tag("p", tag("strong", result.summary))]
    if result.roles or result.check:
        change = f"from {ratio_text(result.before.worst)} to {ratio_text(result.worst)}"
        parts.append(tag("p", f"The worst σ/limit goes {change}. {check_text(result)}"))
    if result.roles:
        parts.append(device_table(result.problem, result.roles[:_MOST_NOTEBOOK_ROWS]))
    if (hidden := len(result.roles) - _MOST_NOTEBOOK_ROWS) > 0:
        parts.append(tag("p", f"to_frame() has the other {counted(hidden, 'device')} too."))
    return notebook_html(*parts)


def device_table(problem: Problem, roles: Sequence[Role], bus_cell: Callable[[str], object] = str) -> Markup:
    priced = any(problem.cost([role.device]) != 1 for role in roles if not role.existing)
    rows = []
    for role in roles:
        record = _record(problem, role)
        rows.append(
            [
                bus_cell(role.device),
                record["name"],
                f"{record['base_kv']:g}",
                ("existing" if role.existing else "new") if problem.existing else "",
                money(record["cost"]) if priced else "",
                ratio_text(role.worst_without),
                _purpose(role),
            ]
        )
    headings = ["Bus", "Name", "kV", "Device", "Cost", "Worst σ/limit without it", "What would break"]
    return table(headings, rows, numbers={"kV", "Cost", "Worst σ/limit without it"})


def _record(problem: Problem, role: Role) -> dict[str, Any]:
    grid = problem.grid
    node = grid.node_of_bus[role.device]
    return {
        "bus": role.device,
        "name": grid.node_names[node],
        "base_kv": float(grid.base_kv[node]),
        "existing": role.existing,
        "cost": problem.cost([role.device]),
        "worst_without": role.worst_without,
        "targets_broken_without": len(role.breaks),
        "tightest_kind": role.breaks[0].kind if role.breaks else "",
        "tightest_id": role.breaks[0].id if role.breaks else "",
    }


def _purpose(role: Role) -> str:
    if not role.breaks:
        return (
            "Nothing: the others meet the limits" if meets_limits(role.worst_without) else "No further limit"
        )
    if len(role.breaks) == 1:
        return f"T{str(role.breaks[0])[1:]}"
    kinds = Counter(target.kind for target in role.breaks)
    counts = " and ".join(counted(count, kind) for kind, count in sorted(kinds.items(), reverse=True))
    return f"{counts}, most of all {role.breaks[0]}"
