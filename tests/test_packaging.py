"""The wheel holds all that the package needs, and works away from the checkout."""

import configparser
import json
import os
import signal
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path
from re import findall

import pytest

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Build the wheel, and return the folder that it is unpacked in."""
    builders = pytest.importorskip("hatchling.builders.wheel", reason="hatchling is not installed")
    folder = tmp_path_factory.mktemp("wheel")
    (wheel,) = builders.WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


def run_script(installed, *arguments, first=""):
    """Run the wheel's `placement` as pip's script does, in the folder that then leads the import path."""
    entry_points = configparser.ConfigParser()
    entry_points.read(installed.glob("*.dist-info/entry_points.txt"))
    module, function = entry_points["console_scripts"]["placement"].split(":")
    code = f"import sys\n{first}\nimport {module}\nsys.exit({module}.{function}())"
    command = [sys.executable, "-B", "-c", code, *arguments]
    return subprocess.run(command, cwd=installed, capture_output=True, text=True)


def files_in(folder):
    paths = (path for package in ("placement", "strategies") for path in (folder / package).rglob("*"))
    return {path.relative_to(folder) for path in paths if path.is_file() and "__pycache__" not in path.parts}


def test_the_wheel_holds_every_file_of_both_packages(installed):
    assert files_in(installed) == files_in(ROOT) - {Path("placement/cli/launcher.py")}  # which moves
    assert {Path("placement/py.typed"), Path("strategies/py.typed")} <= files_in(installed)
    assert list(installed.glob("*.dist-info/licenses/LICENSE"))
    assert not {"tests", "experiments", "docs"} & {path.name for path in installed.iterdir()}


def test_the_command_runs_from_the_wheel_without_any_extra(installed):
    extras = ["pandas", "pandapower", "simbench", "openpyxl", "opendssdirect", "dask", "distributed"]
    first = (
        f"sys.modules.update(dict.fromkeys({extras}))\n"
        f"import placement; assert placement.__file__.startswith({str(installed.resolve())!r})"
    )
    ran = run_script(installed, "powerflow", "case33bw", "--json", "--figure", "map.svg", first=first)
    assert ran.returncode == 0, ran.stderr
    assert json.loads(ran.stdout)["losses_kw"] == pytest.approx(202.68, abs=0.01)  # Baran and Wu's case
    assert "Compiling" in ran.stderr
    assert (installed / "map.svg").exists()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_during_the_imports_gives_no_traceback(installed):
    first = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "sys.addaudithook(lambda event, about: event == 'import' and about[0] == 'numpy' "
        f"and signal.raise_signal({signal.SIGINT:d}))"
    )
    ran = run_script(installed, "grids", first=first)
    assert (ran.returncode, ran.stdout, ran.stderr) == (130, "", "Interrupted.\n")


def test_every_extra_that_a_message_names_exists_and_is_part_of_all():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "placement").rglob("*.py"))
    named = set(findall(r'import_extra\("[\w.]+", "(\w+)"\)', source))
    extras = PROJECT["optional-dependencies"]
    (everything,) = findall(r"\[(.*)\]", extras["all"][0])
    assert named == set(extras) - {"all", "dev"} == set(everything.split(","))
