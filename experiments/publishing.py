"""What the experiments share: their options, their tables and the look of their charts."""

import argparse
import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

Row = Mapping[str, Any]

# Okabe and Ito's colours, for readers with any common colour blindness.
_LOOKS = (("#0072b2", "o"), ("#d55e00", "s"), ("#009e73", "^"), ("#cc79a7", "D"))


def make_parser(name: str, description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a few small cases: a trial, not a result")
    folder = Path(__file__).with_name("output") / name
    parser.add_argument("--output", type=Path, default=folder, help="the folder to write to")
    return parser


def parse_options(name: str, description: str | None, arguments: Sequence[str] | None) -> argparse.Namespace:
    return make_parser(name, description).parse_args(arguments)


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def publish(path: Path, rows: Sequence[Row]) -> None:
    """Write a table as CSV, and print it as Markdown."""
    write_csv(path, rows)
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(list(row.values()) for row in rows)]
    print(f"{path}:", *(f"| {' | '.join(map(str, line))} |" for line in lines), sep="\n", end="\n\n")


def panels(rows: int, columns: int) -> list[Axes]:
    figure = Figure(figsize=(5 * columns, 3.6 * rows), layout="constrained")
    return list(figure.subplots(rows, columns, squeeze=False).flat)


def draw_lines(ax: Axes, lines: Mapping[str, Mapping[float, float]], title: str, x: str, y: str) -> None:
    """Draw {label: {x: y}}."""
    for (label, points), (colour, marker) in zip(lines.items(), _LOOKS, strict=False):
        ax.plot(list(points), list(points.values()), label=label, color=colour, marker=marker, markersize=4)
    ax.set_title(title, loc="left", fontsize=10.5, fontweight="bold")
    ax.set(xlabel=x, ylabel=y, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e8e8e8")
    ax.legend(frameon=False, fontsize=9)
