"""Runs the command in this process, in an empty folder."""

import json
import shlex
from dataclasses import dataclass

import pytest

from placement import Branch, Bus, Load, Network, Scenario, Source, build_grid, write_grid
from placement.cli import main


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} is not strict JSON"))

    def row(self, *words):
        """Return the cells of the first line that holds all the words."""
        return next(line.split() for line in self.out.splitlines() if all(word in line for word in words))


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run_command(line, *more):
        status = main([*shlex.split(line), *map(str, more)])
        return Ran(status, *capsys.readouterr())

    return run_command


@pytest.fixture
def refused(run):
    """Check that a command ends as bad input must, and return its one message."""

    def run_refused(line, *more):
        ran = run(line, *more)
        assert (ran.status, ran.out) == (2, "")
        assert ran.err.count("Error: ") == 1
        return ran.err.partition("Error: ")[2]

    return run_refused


@pytest.fixture
def chain(tmp_path):
    """Write a low-voltage chain with these bus ids, and return its folder."""

    def write(ids, *, names=None, meters=(), cases=(), rating_a=250, name="chain"):
        network = Network(
            name=name,
            buses=tuple(Bus(id=bus, base_kv=0.4, name=(names or {}).get(bus, "")) for bus in ids),
            branches=tuple(
                Branch(id=f"L{n}", from_bus=ids[n], to_bus=bus, r_ohm=0.04, x_ohm=0.02, rating_a=rating_a)
                for n, bus in enumerate(ids[1:])
            ),
            sources=(Source(id="grid", bus=ids[0]),),
            loads=tuple(Load(id=f"P{n}", bus=bus, p_kw=25, q_kvar=8) for n, bus in enumerate(ids[1:])),
            metered_buses=tuple(meters),
            study_cases=tuple(Scenario(case, load_scale=scale) for case, scale in cases),
        )
        write_grid(build_grid(network), tmp_path / "chain")
        return "chain"

    return write
