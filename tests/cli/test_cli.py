"""The command line: its JSON, its exit status and its messages."""

import json
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from levyhjb import Solution
from levyhjb.cli import app
from levyhjb.verify import Study

pytestmark = pytest.mark.filterwarnings("default:Fahim's scheme")

MODEL = """\
import numpy as np
from levyhjb import Finite, Problem

print("loading")

def family(high=0.7):
    band = Finite([0.5, high])
    return Problem(horizon=1, maximize=band, volatility=lambda t, x, u: u, terminal=np.cos)

def drift(t, x, u):
    return undefined * x

problem = family()
broken = Problem(horizon=1, drift=drift, terminal=np.cos)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "typo.py").write_text(
        "import levyhjb\nproblem = levyhjb.Problem(horizon=-1, terminal=0)"
    )
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(line, status=0):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def data(line, status=0):
    return json.loads(run(line + " --json", status).stdout, parse_constant=pytest.fail)


def test_cases_lists_names_and_defaults():
    listed = {case["name"]: case for case in data("cases")}
    assert listed["cgmy-portfolio"]["parameters"]["Y"] == 1.2
    assert "american=false" in run("cases").stdout


def test_solve_follows_changed_parameters_and_keeps_its_result():
    line = "solve merton-portfolio --tol 1e-6 --set gamma=-3 --set sigma=0.3"
    reply = data(line + " --save v.npz --plot v.png")
    assert abs(reply["value"] - reply["reference"]) <= reply["error"] <= 1e-6
    assert abs(reply["value"] + 0.96) > 0.1
    assert (reply["scheme"], reply["monotone"]) == ("policy", False)
    assert reply["seconds"] > 0
    assert Solution.load("v.npz").record["parameters"]["gamma"] == -3
    assert f"{reply['value']:.10g} ±" in run(line).stdout


def test_a_tolerance_out_of_reach_exits_1_with_the_best_value():
    reply = data("solve kou-option --tol 1e-15", status=1)
    assert (reply["reached"], reply["value"]) == (False, pytest.approx(3.973479, abs=1e-6))


def test_an_unproven_scheme_warns_on_standard_error():
    result = run("solve merton-portfolio --scheme fahim --steps 8 --json")
    assert "Warning: Fahim's scheme" in result.stderr
    assert json.loads(result.stdout)["monotone"] is False


def test_a_users_own_equation():
    result = run("solve model.py:family --set high=0.5 --at 1 --json")
    reply = json.loads(result.stdout)
    assert reply["value"] == pytest.approx(np.exp(-0.125) * np.cos(1), abs=reply["error"])
    assert reply["reference"] is None
    assert "Assumptions of Fahim" in result.stderr
    assert "successive levels" in run("converge model.py:problem").stdout
    assert data("kappa model.py:problem")["rate_window"] is not None


def test_converge_writes_a_page_whose_command_repeats_it(folder):
    options = "--steps 32,64,128,256 --kappa-power 0.5 --small-jumps drop"
    reply = data(f"converge stable-bellman --set alpha=1.2 {options} --out page")
    assert (reply["verdict"], reply["order"]) == ("pass", pytest.approx(0.4, abs=0.05))
    assert reply["order_interval"][0] < reply["order"] < reply["order_interval"][1]
    assert [level["steps"] for level in reply["levels"]] == [32, 64, 128, 256]
    assert reply["command"] == f"levyhjb converge stable-bellman --set alpha=1.2 {options}"
    assert Study.load("page/study.json").order == reply["order"]
    assert (folder / "page/figures/study.pdf").read_bytes().startswith(b"%PDF")
    assert r"\toprule" in (folder / "page/data/study.tex").read_text()


def test_kappa_gives_both_windows_or_says_that_one_is_empty():
    assert data("kappa stable-bellman --set alpha=0.5")["rate_window"] == pytest.approx(
        [1 / 3, 0.75]
    )
    reply = data("kappa stable-bellman --set alpha=1")
    assert (reply["convergence_window"], reply["rate_window"]) == ([0, 0.5], None)
    assert "rate window is empty" in run("kappa stable-bellman").stdout


@pytest.mark.parametrize(
    ("option", "cutoff"),
    [
        pytest.param("--kappa 0.25", 0.25, marks=pytest.mark.slow),
        ("--kappa-rule rate", 32 ** (-5 / 12)),
    ],
)
def test_converge_takes_each_rule_for_the_cutoff(option, cutoff):
    reply = data(f"converge stable-bellman --steps 8,16,32 {option}")
    assert reply["levels"][-1]["cutoff"] == pytest.approx(cutoff)


def test_an_exported_reference_is_what_grade_compares_with(folder):
    exported = run("reference kou-option --set r=0.02 --x 4.5:4.7:3 --t 0,0.1").stdout.split()
    points = [row.split(",")[:3] for row in exported[1:]]
    rows = [f"{n},{t},{x},{float(v) + 1 / n}" for n in (8, 16, 32, 64) for t, x, v in points]
    (folder / "mine.csv").write_text("\n".join(["steps,t,x1,value", *rows]))
    assert len(points) == 6
    assert data("grade mine.csv --case kou-option --set r=0.02")["verdict"] == "pass"
    assert data("grade mine.csv --case kou-option", status=1)["verdict"] == "fail"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve nothing", "no case 'nothing'"),
        ("solve kou-option --set lambda=1", "no parameter 'lambda'"),
        ("solve kou-option --set intensity=-1", "intensity must be at least 0"),
        ("solve kou-option --set r=nan", "finite number"),
        ("solve kou-option --set kind=straddle", "call or put"),
        ("solve kou-option --set american=1", "true or false"),
        ("solve kou-option --set r", "name=value"),
        ("solve kou-option --at 1,2", "one state"),
        ("solve cgmy-portfolio --set gamma=-6", "infinite"),
        ("solve absent.py:problem", "Cannot read absent.py"),
        ("solve model.py", "model.py:problem"),
        ("solve model.py:other", "It has problem, broken"),
        ("solve model.py:broken", "drift raised NameError at model.py:11"),
        ("solve typo.py:problem", "typo.py:2: horizon"),
        ("converge kou-option --steps 8,16", "3 to 32"),
        ("converge kou-option --steps 8,x", "whole numbers"),
        ("converge kou-option --scheme policy --shifted", "belong to"),
        ("converge stable-bellman --kappa 0.1 --kappa-power 1", "only one of"),
        ("grade absent.csv", "Cannot read"),
        ("reference model.py:problem", "no reference"),
        ("report --only nothing", "No page's name"),
    ],
)
def test_bad_input_exits_2_with_a_message(line, message):
    result = run(line + " --json", status=2)
    assert message in result.stderr
    assert message in json.loads(result.stdout)["failure"]


def test_help_and_a_missing_argument():
    """Both break if Typer and Click do not fit each other."""
    assert " [required]" in run("solve --help").stdout
    assert "Missing argument" in run("solve", status=2).stderr


def test_a_folder_with_someone_elses_readme_is_left_alone(folder):
    (folder / "README.md").write_text("mine")
    assert "would be replaced" in run("report --quick --out .", status=2).stderr
    assert (folder / "README.md").read_text() == "mine"


def test_solving_imports_numpy_and_scipy_alone():
    script = (
        "import sys, levyhjb; levyhjb.solve(levyhjb.load_case('kou-option').problem, 4.6);"
        "print({'pandas', 'matplotlib', 'typer', 'rich', 'joblib', 'jinja2'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
