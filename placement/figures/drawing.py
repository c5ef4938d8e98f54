"""Draws a grid's nodes, branches and devices on axes, at a size that suits their number."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colorbar import Colorbar
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from placement.arrays import Bools, Floats
from placement.figures.layout import LayoutName, lay_out
from placement.figures.style import FONT_PT, INK, MUTED, literal
from placement.grid.tree import Grid

_MOST_LABELS = 30
_MOST_OUTLINED_NODES = 600
_MOST_VECTOR_NODES = 20_000  # beyond it, an SVG or PDF holds the grid as an image
_LABEL_DIRECTIONS = np.array([(1, 1), (-1, 1), (1, 0), (-1, 0), (1, -1), (-1, -1), (0, 1), (0, -1)])


class Drawing:
    def __init__(self, ax: Axes, grid: Grid, layout: LayoutName) -> None:
        placed = lay_out(grid, layout)
        self.ax, self.grid, self.xy = ax, grid, placed.xy
        self._to_scale = placed.to_scale
        self._node_pt = float(np.clip(52 / grid.size**0.5, 1.1, 7))
        if placed.to_scale:
            self._node_pt = min(self._node_pt, max(1.1, 0.8 * self._typical_branch_pt(), self._node_pt * 0.6))
        self._line_pt = float(np.clip(self._node_pt / 3.6, 0.4, 1.6))
        self._rasterized = grid.size > _MOST_VECTOR_NODES
        ax.set_axis_off()
        ax.update_datalim(self.xy)
        ax.margins(0.04)
        ax.autoscale_view()
        if placed.to_scale:
            ax.set_aspect("equal", adjustable="datalim")

    def branches(self, values: Floats, scale: ScalarMappable, marked: Bools) -> None:
        """Colour each branch by its value, the largest on top, and thicken those marked."""
        nodes = _rising(values, self.grid.parent >= 0)
        lines = LineCollection(
            list(np.stack([self.xy[self.grid.parent[nodes]], self.xy[nodes]], axis=1)),
            colors=scale.to_rgba(np.ma.masked_invalid(values[nodes])),
            linewidths=np.where(marked[nodes], 2.3, 1) * self._line_pt,
            capstyle="round", zorder=2, rasterized=self._rasterized, gid="branches",
        )  # fmt: skip
        self.ax.add_collection(lines)

    def nodes(self, values: Floats, scale: ScalarMappable, marked: Bools, outline: str = "white") -> None:
        """Colour each bus by its value, the largest on top; those marked are diamonds."""
        outline_pt = 0.5 if self.grid.size <= _MOST_OUTLINED_NODES else 0
        for chosen, marker, edge, name in (
            (~marked, "o", outline, "nodes"),
            (marked, "D", INK, "marked nodes"),
        ):
            nodes = _rising(np.abs(values), chosen & self.grid.is_bus)
            self.ax.scatter(
                *self.xy[nodes].T, s=self._node_pt**2 * (0.8 if marker == "D" else 1), marker=marker,
                c=scale.to_rgba(np.ma.masked_invalid(values[nodes])), edgecolors=edge, linewidths=outline_pt,
                zorder=3, rasterized=self._rasterized, gid=name,
            )  # fmt: skip

    def sources(self) -> Line2D:
        """Point at each slack from above, and return the legend's entry."""
        size_pt = max(self._node_pt, 6)
        lifted = [(-0.45, 2), (0.45, 2), (0, 1.1), (-0.45, 2)]
        self.ax.scatter(
            *self.xy[self.grid.is_source_bus].T, s=(4 * size_pt) ** 2, marker=lifted, c=INK,
            edgecolors="white", linewidths=0.5, zorder=6, clip_on=False, gid="sources",
        )  # fmt: skip
        return legend_marker("slack", "v", color=INK, markersize=5)

    def rings(self, buses: Sequence[str], label: str, marker: str) -> Line2D:
        """Ring the buses, and return the legend's entry."""
        size_pt = max(2.2 * self._node_pt, float(np.clip(60 / max(len(buses), 1) ** 0.5, 3.2, 9)))
        self.ax.scatter(
            *self.xy[[self.grid.node_of_bus[bus] for bus in buses]].reshape(-1, 2).T, s=size_pt**2,
            marker=marker, facecolors="none", edgecolors=INK, linewidths=min(size_pt / 8, 1.4), zorder=5,
            clip_on=False, gid=label,
        )  # fmt: skip
        return legend_marker(label, marker, markerfacecolor="none", markeredgewidth=1.3, markersize=9)

    def labels(self, buses: Sequence[str]) -> None:
        """Write a few buses' ids, each on its emptiest side."""
        if len(buses) > _MOST_LABELS:
            return
        points = self._in_points()
        obstacles = np.vstack([points, ((points + points[self.grid.parent]) / 2)[self.grid.parent >= 0]])
        directions = _LABEL_DIRECTIONS / np.hypot(*_LABEL_DIRECTIONS.T)[:, None]
        offsets = directions * max(1.1 * self._node_pt + 2, 6.5)
        for bus in buses:
            node, text = self.grid.node_of_bus[bus], literal(bus, 16)
            half_size = np.array([2.6 * len(text), 4])
            centres = points[node] + offsets + _LABEL_DIRECTIONS * half_size
            distances = (np.abs(obstacles - centres[:, None]) / (half_size + 4)).max(axis=2)
            side = int(np.exp(-(distances**2)).sum(axis=1).argmin())
            obstacles = np.vstack([obstacles, np.tile(centres[side], (5, 1))])
            across, up = _LABEL_DIRECTIONS[side]
            self.ax.annotate(
                text, tuple(self.xy[node]), tuple(offsets[side]), textcoords="offset points",
                ha=("center", "left", "right")[across], va=("center", "bottom", "top")[up],
                fontsize=FONT_PT - 1, fontweight="bold", color=INK, zorder=7,
                path_effects=[withStroke(linewidth=2.2, foreground="white")],
            ).set_in_layout(False)  # fmt: skip

    def colour_bar(self, scale: ScalarMappable, label: str, bounds: Sequence[float], **how: Any) -> Colorbar:
        """Add a colour bar at `bounds` in the axes' own coordinates, so that it takes no neighbour's room."""
        left, bottom, width, height = bounds
        bar = self.ax.figure.colorbar(scale, cax=self.ax.inset_axes((left, bottom, width, height)), **how)
        bar.set_label(label, fontsize=FONT_PT)
        bar.ax.tick_params(labelsize=FONT_PT - 1, color=MUTED, length=2)
        bar.ax.spines[:].set_visible(False)
        return bar

    def _in_points(self) -> Floats:
        """Roughly where the nodes will be on the page: the figure's layout is not final yet."""
        size_pt = np.array(self.ax.bbox.size) * 72 / self.ax.figure.dpi
        per_unit = size_pt / np.maximum(np.ptp(self.xy, axis=0), 1e-6 * np.ptp(self.xy) or 1)
        return self.xy * (per_unit.min() if self._to_scale else per_unit)

    def _typical_branch_pt(self) -> float:
        points = self._in_points()
        lengths = np.hypot(*(points - points[self.grid.parent]).T)[self.grid.parent >= 0]
        return float(np.median(lengths)) if len(lengths) else np.inf


def legend_marker(label: str, marker: str, **style: Any) -> Line2D:
    return Line2D([], [], **{"linestyle": "none", "color": INK, **style}, marker=marker, label=label)


def _rising(values: Floats, chosen: Bools) -> np.ndarray:
    nodes = np.flatnonzero(chosen)
    return nodes[np.argsort(np.nan_to_num(values[nodes], nan=-1), kind="stable")]
