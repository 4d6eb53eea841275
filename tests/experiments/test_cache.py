"""A stored result is reused only while nothing that it depends on has changed."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from levyhjb.experiments.runner.plan import plan
from levyhjb.experiments.runner.sweep import _attempt
from levyhjb.verification.catalogue import Selection

FILES = {
    "model.py": """\
import functools, os, subprocess, sys, threading
from pathlib import Path
import numpy as np
import shared_helper
from scipy.stats import norm
from levyhjb import Case, Problem, Reference

RATE = float(Path("rate.txt").read_text())
SCALE = float(os.environ["SCALE"])

class Payoff:
    @functools.cached_property
    def strike(self):
        return 1.0 + Path("flag").exists()

    def __call__(self, x):
        import late_helper
        quotes = sum(np.loadtxt(path) for path in Path("quotes").iterdir())
        try:
            extra = float(Path("optional.txt").read_text())
        except FileNotFoundError:
            extra = 0.0
        return np.cos(x) * late_helper.WEIGHT + quotes + extra + self.strike

def case(shift=0.0):
    level, payoff = np.load("level.npy"), Payoff()
    payoff.strike
    problem = Problem(
        horizon=1, volatility=1, terminal=payoff,
        nonlinearity=lambda t, x, r, p, gamma, psi: eval("RATE") * np.sin(r) + shift,
    )
    return Case(problem, reference=Reference.exact(lambda t, x: level + shared_helper.exact(x)))

def asks_another_program():
    subprocess.run([sys.executable, "-S", "-c", ""])
    return case()

def holds_a_lock():
    lock = threading.Lock()
    return Problem(horizon=1, terminal=lambda x: np.cos(x) + lock.locked())
""",
    "elsewhere/shared_helper.py": "def exact(x): return 0.0",
    "late_helper.py": "WEIGHT = 1",
    "rate.txt": "0.1",
    "quotes/a.txt": "1",
}


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    np.save("level.npy", 1.0)
    monkeypatch.setenv("SCALE", "1")
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path / "elsewhere")])


def attempt(earlier=None, name="case", **changes):
    """The document to store, or None if `earlier` holds. The run reads the payoff alone."""
    chosen = Selection(f"model.py:{name}", changes)
    (task,) = plan(True, [chosen])
    task = replace(task, run=lambda: chosen.build().problem.terminal(np.zeros(1)))
    key = (earlier["fingerprint"], earlier["inputs"]) if earlier else (None, {})
    document = _attempt(task, *key)
    assert "failure" not in (document or {})
    return document


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("model.py", FILES["model.py"].replace("np.sin(r)", "np.tanh(r)")),
        ("elsewhere/shared_helper.py", "def exact(x): return 1e-12"),
        ("late_helper.py", "WEIGHT = 1.5"),
        ("rate.txt", "0.2"),
        ("quotes/a.txt", "2"),
        ("quotes/b.txt", "2"),
        ("optional.txt", "1"),
        ("flag", ""),
    ],
    ids=lambda word: word[:26],
)
def test_a_change_to_any_file_that_the_case_depends_on_is_noticed(name, text):
    first = attempt()
    Path("unrelated.txt").touch()
    norm.rvs()  # moves NumPy's global generator, which differs in each process
    assert attempt(first) is None
    Path(name).write_text(text)
    second = attempt(first)
    assert second is not None
    assert attempt(second) is None


def test_a_changed_reference_parameter_or_environment_is_noticed(monkeypatch):
    first = attempt()
    assert attempt(first, shift=1e-12) is not None
    np.save("level.npy", 2.0)
    second = attempt(first)
    assert second["fingerprint"] != first["fingerprint"]
    monkeypatch.setenv("SCALE", "2")
    assert attempt(second) is not None


def test_a_worker_that_lives_on_runs_the_changed_code():
    before = attempt()
    Path("late_helper.py").write_text("WEIGHT = 1.5")
    assert attempt(before)["exhibit"][0] == before["exhibit"][0] + 0.5


@pytest.mark.parametrize("name", ["asks_another_program", "holds_a_lock"])
def test_what_cannot_be_checked_is_never_reused(name):
    assert attempt(attempt(name=name), name=name) is not None
