"""Answers as rows for a file or a DataFrame, and the HTML tables that notebooks and pages share."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from placement.errors import import_extra
from placement.front import Front
from placement.oracles.protocol import meets_limits
from placement.problem import Problem
from placement.report.markup import Markup, table
from placement.report.wording import counted, id_list, money, ratio_text
from placement.result import Result, Role
from placement.tables.writing import Rows
from placement.uncertainty import Uncertainty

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


def device_rows(result: Result) -> tuple[Sequence[str], Rows]:
    """Return the headings, and a row for each device, the new ones first."""
    return list(_COLUMN_TYPES), [list(_record(result.problem, role).values()) for role in result.roles]


def target_rows(uncertainty: Uncertainty) -> tuple[Sequence[str], Rows]:
    rows = [target.to_dict() for target in uncertainty.targets]
    return list(rows[0]), [list(row.values()) for row in rows]


def front_rows(front: Front) -> tuple[Sequence[str], Rows]:
    return ("cost", "count", "worst", "proven", "sampled_worst", "devices"), [
        (p.cost, len(p.devices), p.worst, p.proven, p.check and p.check.worst, id_list(p.devices, None))
        for p in front.points
    ]


def frame_of(headings: Sequence[str], rows: Rows) -> Any:
    return import_extra("pandas", "pandas").DataFrame(rows, columns=headings)


def result_frame(result: Result) -> Any:
    return frame_of(*device_rows(result)).astype(_COLUMN_TYPES)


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


def point_table(front: Front, devices_cell: Callable[[Sequence[str]], object], proven_heading: str) -> Markup:
    numbers = ["Cost", "Worst σ/limit", "By sampling"]
    rows = (
        [
            money(point.cost),
            ratio_text(point.worst),
            ratio_text(point.check.worst) if point.check else "",
            "yes" if point.proven else "no",
            devices_cell(point.devices) or "none",
        ]
        for point in front.points
    )
    return table([*numbers, proven_heading, "Devices"], rows, numbers=numbers)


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
