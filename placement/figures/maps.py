"""Maps of a grid: its loading (the paper's Fig. 4) and its uncertainty (Figs. 5 and 6)."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D

from placement.errors import SettingsError
from placement.estimation.distflow import PowerFlow
from placement.figures import style
from placement.figures.drawing import Drawing, legend_marker
from placement.figures.layout import LayoutName
from placement.figures.views import View, before_and_after, is_over, view_of
from placement.problem import Problem
from placement.report.wording import limits_text, percent
from placement.result import Result, Status
from placement.uncertainty import Uncertainty

_RATIO_BAR = (1.02, 0.2, 0.022, 0.6)


def plot_loading(flow: PowerFlow, ax: Axes | None = None, *, layout: LayoutName = "auto") -> Axes:
    """Draw each branch's current over its rating, and each bus's voltage."""
    grid = flow.grid
    drawing = Drawing(ax or style.new_figure(7.6, 5.2).add_subplot(), grid, layout)
    loading = 100 * np.array([flow.loading.get(branch, np.nan) for branch in grid.branch_ids])
    vm_pu = np.array([flow.vm_pu.get(bus, np.nan) for bus in grid.node_ids])
    loading_scale = ScalarMappable(Normalize(0, 100), style.LOADING_SCALE)
    low_pu, high_pu = min(flow.vm_pu.values()), max(flow.vm_pu.values())
    voltage_scale = ScalarMappable(Normalize(low_pu - 5e-4, high_pu + 5e-4), "viridis")
    drawing.branches(loading, loading_scale, marked=loading > 100)
    drawing.nodes(vm_pu, voltage_scale, marked=np.zeros(grid.size, bool), outline=style.MUTED)
    drawing.colour_bar(loading_scale, "Branches: I / rating (%)", (1.02, 0.54, 0.022, 0.44))
    drawing.colour_bar(voltage_scale, "Buses: voltage (pu)", (1.02, 0.02, 0.022, 0.44))
    handles = [drawing.sources()]
    if (loading > 100).any():
        handles.append(Line2D([], [], color=style.LOADING_SCALE(1.0), linewidth=3.5, label="overloaded"))
    if np.isnan(loading[grid.parent >= 0]).any():
        handles.append(Line2D([], [], color=style.FAINT, label="no rating"))
    style.legend_below(drawing.ax, handles, len(handles))
    heaviest = f"; branches at up to {percent(max(flow.loading.values()))}" if flow.loading else ""
    note = f"{flow.load_kw:,.0f} kW of load; {low_pu:.3f} to {high_pu:.3f} pu{heaviest}"
    style.set_title(drawing.ax, f"Loading of {style.literal(grid.name or 'the grid')}", note)
    return drawing.ax


def plot_uncertainty(
    uncertainty: Uncertainty, ax: Axes | None = None, *, layout: LayoutName = "auto"
) -> Axes:
    """Draw σ/limit on every bus and branch, with the devices ringed and the broken limits marked."""
    ax = ax or style.new_figure(7.6, 5.2).add_subplot()
    name = style.literal(uncertainty.problem.grid.name or "The grid", 40)
    drawing, handles = _draw_view(view_of(uncertainty, f"{name} with "), ax, layout)
    _add_ratio_bar(drawing, uncertainty.problem)
    style.legend_below(ax, handles, 3)
    return ax


def plot_placement(
    result: Result, axes: Sequence[Axes] | None = None, *, layout: LayoutName = "auto"
) -> tuple[Axes, Axes]:
    """Draw the uncertainty before and after on a pair of axes, which share one scale."""
    if axes is None:
        axes = style.new_figure(11.5, 5.0).subplots(1, 2)
    if isinstance(axes, Axes) or len(axes) != 2:
        raise SettingsError(
            "plot_placement needs two axes, for before and after. For one, use plot_uncertainty."
        )
    before, after = before_and_after(result)
    _, first_handles = _draw_view(before, axes[0], layout)
    drawing, second_handles = _draw_view(after, axes[1], layout, _verdict(result))
    _add_ratio_bar(drawing, result.problem)
    style.legend_below(axes[0], first_handles, 3)
    explained = {handle.get_label() for handle in first_handles}
    if further := [handle for handle in second_handles if handle.get_label() not in explained]:
        style.legend_below(axes[1], further, 3)
    return axes[0], axes[1]


def _verdict(result: Result) -> str:
    if result.after.feasible and result.check and not result.check.confirmed:
        return ", NOT confirmed by sampling"
    return ", proven optimal" if result.status == Status.OPTIMAL else ""


def _draw_view(view: View, ax: Axes, layout: LayoutName, verdict: str = "") -> tuple[Drawing, list[Line2D]]:
    problem = view.uncertainty.problem
    drawing = Drawing(ax, problem.grid, layout)
    scale = ScalarMappable(style.ratio_norm(), style.RATIO_SCALE)
    drawing.branches(view.branch_ratios, scale, marked=is_over(view.branch_ratios))
    drawing.nodes(view.node_ratios, scale, marked=is_over(view.node_ratios))
    handles = [drawing.sources(), *_limit_legend(view)]
    if problem.existing:
        handles.append(drawing.rings(problem.existing, "existing device", "s"))
    if view.ringed:
        handles.append(drawing.rings(view.ringed, "new device" if problem.existing else "device", "o"))
    drawing.labels(view.ringed)
    style.set_title(ax, view.title + verdict, view.note)
    return drawing, handles


def _limit_legend(view: View) -> list[Line2D]:
    grid, over, handles = view.uncertainty.problem.grid, style.RATIO_COLOURS[-3], []
    if is_over(view.node_ratios).any():
        handles.append(legend_marker("bus over its limit", "D", markerfacecolor=over, markeredgewidth=0.5))
    if is_over(view.branch_ratios).any():
        handles.append(Line2D([], [], color=over, linewidth=3.5, label="branch over its limit"))
    if np.isnan(view.branch_ratios[grid.parent >= 0]).any() or np.isnan(view.node_ratios[grid.is_bus]).any():
        handles.append(Line2D([], [], color=style.FAINT, marker="o", markersize=4, label="no limit"))
    return handles


def _add_ratio_bar(drawing: Drawing, problem: Problem) -> None:
    scale = ScalarMappable(style.ratio_norm(), style.RATIO_SCALE)
    bar = drawing.colour_bar(scale, f"σ / limit\n{limits_text(problem)}", _RATIO_BAR)
    bar.set_ticks(style.RATIO_EDGES, labels=[f"{edge:g}" for edge in style.RATIO_EDGES])
    bar.ax.axhline(1, color=style.INK, linewidth=1.5)
