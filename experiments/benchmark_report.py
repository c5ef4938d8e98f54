"""Measure the size of the HTML report and the figures on a large grid, and the time that they take."""

import shutil
import time
from collections.abc import Sequence
from pathlib import Path

from experiments.publishing import parse_options
from placement import Problem, read_grid, solve, write_report
from placement.figures import save_figure

_GRID = "simbench:1-MVLV-urban-all-0-sw"
_NEXT_FRAME = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"


def main(arguments: Sequence[str] | None = None) -> None:
    options = parse_options("report", __doc__, arguments)
    grid = read_grid("cigre_mv" if options.quick else _GRID)
    result = solve(Problem(grid), time_limit=20, check=False)
    print(f"{grid.name}: {len(grid.node_of_bus):,} buses, {len(result.devices)} devices")
    for suffix in ["html"] if options.quick else ["html", "png", "svg", "pdf"]:
        path, started = options.output / f"placement.{suffix}", time.perf_counter()
        (write_report if suffix == "html" else save_figure)(result, path)
        print(
            f"{suffix}: {path.stat().st_size / 1e6:.2f} MB, written in {time.perf_counter() - started:.1f} s"
        )
    if chromium := shutil.which("chromium"):
        seconds = seconds_to_open(options.output / "placement.html", chromium)
        print(f"The page is drawn {seconds:.2f} s after opening.")
    else:
        print("There is no chromium on PATH, so the page was not opened.")


def seconds_to_open(path: Path, chromium: str) -> float:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium, args=["--disable-gpu"]).new_page()
        started = time.perf_counter()
        page.goto(path.resolve().as_uri())
        page.evaluate(_NEXT_FRAME)
        return time.perf_counter() - started


if __name__ == "__main__":
    main()
