import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import pytest

from placement import FileError, PlacementWarning, SettingsError, compare, evaluate, power_flow, solve
from placement.figures import plot_loading, save_figure
from tests.figures import examples


def texts(thing, folder, kind=None):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        save_figure(thing, folder / "figure.svg", kind)
    return [text.text for text in ElementTree.parse(folder / "figure.svg").iterfind(".//{*}text")]


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")])
def test_each_format_is_written_and_is_the_same_every_time(tmp_path, name, start):
    settings = dict(matplotlib.rcParams.copy().find_all("svg|pdf|font"))
    for folder in "first", "second":
        save_figure(examples.front(), tmp_path / folder / name)
    assert (tmp_path / "first" / name).read_bytes().startswith(start)
    assert (tmp_path / "first" / name).read_bytes() == (tmp_path / "second" / name).read_bytes()
    assert dict(matplotlib.rcParams.find_all("svg|pdf|font")) == settings


@pytest.mark.parametrize(
    ("make", "kind", "title"),
    [
        (lambda: power_flow(examples.problem().grid), None, "Loading of synthetic85"),
        (lambda: evaluate(examples.problem()), None, "synthetic85 with no device"),
        (examples.result, None, "After: 6 devices, proven optimal"),
        (examples.result, "after", "synthetic85 with 6 devices"),
        (examples.result, "bounds", "exact on synthetic85"),
        (examples.comparison, None, "Strategies against the optimum"),
        (examples.swept, None, "Devices on synthetic85"),
        (examples.swept, "comparison", "Strategies against the optimum"),
    ],
)
def test_each_thing_gets_its_figure(tmp_path, make, kind, title):
    assert title in texts(make(), tmp_path, kind)


def test_a_users_text_is_not_read_as_mathematics(tmp_path):
    name = "_$x$ \\$ $\\frac{$\0<&"
    problem = examples.awkward_problem()
    study = compare({name: problem}, {name: "greedy"}, check=False, workers=1)
    shown = name.replace("\0", " ")
    assert sum(shown in text for text in texts(study, tmp_path)) == 2
    result = replace(solve(problem, "greedy", check=False), strategy="$x$")
    assert any(text.startswith("$x$ on </script>") for text in texts(result, tmp_path, "bounds"))
    assert any(text.startswith("</script") for text in texts(result, tmp_path, "after"))


def test_letters_that_the_font_lacks_give_one_warning(tmp_path):
    with matplotlib.rc_context({"font.family": "DejaVu Sans"}), pytest.warns(PlacementWarning) as caught:
        save_figure(plot_loading(examples.tree([0], name="東京電力")), tmp_path / "a.png")
    assert len(caught) == 1


def test_bad_requests_are_refused_and_touch_no_file(tmp_path):
    kept = tmp_path / "kept.svg"
    kept.write_text("input")
    with pytest.raises(FileError, match=r"\.png, \.svg or \.pdf"):
        save_figure(examples.front(), tmp_path / "a.jpg")
    with pytest.raises(SettingsError, match="placement, before, after, bounds"):
        save_figure(examples.result(), kept, "front")
    with pytest.raises(SettingsError, match="no figure of the type Problem"):
        save_figure(examples.problem(), kept)
    with pytest.raises(FileError, match="is an input"):
        save_figure(examples.front(), kept, inputs=[kept])
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(kept, "input")]


def test_the_library_loads_no_matplotlib_and_the_figures_no_pyplot(tmp_path):
    script = (
        "import sys, placement; assert 'matplotlib' not in sys.modules; import placement.figures as figures;"
        "figures.save_figure(placement.read_grid('cigre_mv'), sys.argv[1]);"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.png"], check=True)
