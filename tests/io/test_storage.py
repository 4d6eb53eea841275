"""Stored files. Those in tests/data were written in each format version, and must open for ever."""

import json
import os
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from levyhjb import InputError, Problem, Solution, load_case, solve
from levyhjb.verify import Study, converge, to_latex

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture(scope="module")
def solution():
    return solve(load_case("merton-portfolio").problem, tol=1e-6, seed=3)


def test_a_solution_comes_back_whole_and_can_be_saved_again(solution, tmp_path):
    solution.save(tmp_path / "first")
    Solution.load(tmp_path / "first").save(tmp_path / "second")
    loaded, x = Solution.load(tmp_path / "second"), np.linspace(*solution.region, 13)
    for name in ("value", "error", "errors", "scheme", "reason", "monotone", "steps", "region"):
        assert getattr(loaded, name) == getattr(solution, name)
    for read in (Solution.__call__, Solution.gradient, Solution.control):
        assert read(loaded, 0.25, x) == pytest.approx(read(solution, 0.25, x), abs=1e-6)
    assert (loaded.record["seed"], loaded.record["versions"]["numpy"]) == (3, np.__version__)
    assert len(loaded.plot().axes) == 2
    with pytest.raises(InputError, match="not stored"):
        loaded(0.3, 0.0)


@pytest.mark.parametrize("engine", ["grid", "montecarlo"])
def test_a_solution_in_two_dimensions_comes_back(engine, tmp_path):
    problem = Problem(horizon=1, dimension=2, volatility=0.3, terminal=lambda x: np.cos(x.sum(-1)))
    solution = solve(problem, [0.1, 0.2], engine=engine, steps=2)
    solution.save(tmp_path / "v.npz", times=[0])
    loaded = Solution.load(tmp_path / "v.npz")
    assert loaded(0, [0.1, 0.2]) == pytest.approx(np.exp(-0.09) * np.cos(0.3), abs=1e-3)
    assert (loaded.value, loaded.engine) == (solution.value, engine)


def test_a_study_comes_back_whole(tmp_path):
    study = converge("merton-option")
    study.save(tmp_path / "study.json")
    loaded = Study.load(tmp_path / "study.json")
    pd.testing.assert_frame_equal(loaded.levels, study.levels, check_exact=True)
    for name in ("verdict", "order", "order_interval", "bounds", "record", "method"):
        assert getattr(loaded, name) == getattr(study, name)


def test_the_files_of_format_version_1_still_open():
    solution, study = Solution.load(DATA / "solution-v1.npz"), Study.load(DATA / "study-v1.json")
    assert solution(0, 0.1) == pytest.approx(-0.96004509 * np.exp(-0.1), abs=1e-6)
    assert solution.control(0, 0.1) == pytest.approx(0.41224, abs=1e-4)
    assert solution.record["tol"] == 1e-6
    assert (study.verdict, study.levels.steps.tolist()) == ("pass", [16, 32, 64, 128, 256])


def test_foreign_newer_and_damaged_files_are_refused(tmp_path):
    document = json.loads((DATA / "study-v1.json").read_text())
    (tmp_path / "newer").write_text(json.dumps({**document, "format_version": 99}))
    (tmp_path / "cut").write_bytes((DATA / "solution-v1.npz").read_bytes()[:300])
    np.savez(tmp_path / "pickled.npz", header=np.array({}, dtype=object))
    for load, name, message in [
        (Study.load, "newer", "version 99.*Upgrade"),
        (Study.load, "cut", "cannot be read"),
        (Study.load, "absent", "No such file"),
        (Solution.load, "cut", "cannot be read"),
        (Solution.load, "pickled.npz", "cannot be read"),
    ]:
        with pytest.raises(InputError, match=message):
            load(tmp_path / name)


@pytest.mark.parametrize("stride", [397, pytest.param(29, marks=pytest.mark.slow)])
def test_a_damaged_solution_is_refused_or_reads_as_before(stride, tmp_path):
    """Some bytes of an archive, such as its dates, carry nothing that is read."""

    def content(path):
        loaded = Solution.load(path)
        tables = {name: table.tobytes() for name, table in loaded._field.tables.items()}
        return repr(loaded), loaded.record, loaded.region, loaded._field.times.tolist(), tables

    whole, path = (DATA / "solution-v1.npz").read_bytes(), tmp_path / "v.npz"
    sound, directory = content(DATA / "solution-v1.npz"), whole.index(b"PK\x01\x02")
    for offset in [*range(0, directory, stride), *range(directory, len(whole), stride // 50 + 1)]:
        head, tail = whole[:offset], whole[offset + 1 :]
        for cut in (head, head + whole[directory:] if offset < directory else b""):
            path.write_bytes(cut)
            with pytest.raises(InputError, match="damaged"):
                Solution.load(path)
        path.write_bytes(head + bytes([whole[offset] ^ 1 << offset % 8]) + tail)
        with suppress(InputError):
            assert content(path) == sound


@pytest.mark.parametrize(
    ("times", "message"),
    [([], "empty"), ([0, 2], "at most 1"), (np.linspace(0, 1, 10**5), "over 1 GiB")],
)
def test_times_that_cannot_be_stored_are_refused(solution, times, message, tmp_path):
    with pytest.raises(InputError, match=message):
        solution.save(tmp_path / "v.npz", times=times)
    assert not list(tmp_path.iterdir())


def test_too_much_work_is_refused_before_any_run():
    problem = Problem(horizon=1, dimension=3, volatility=0.3, terminal=lambda x: np.cos(x.sum(-1)))
    with pytest.raises(InputError, match="nodes × steps is limited"):
        solve(problem, steps=100_000, progress=pytest.fail)


def test_a_failed_write_leaves_the_old_file(solution, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "v.npz").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        solution.save(tmp_path / "v.npz", times=[0])
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"v.npz": "old"}


def test_latex_keeps_text_as_text_and_sets_numbers_as_mathematics():
    table = pd.DataFrame({"a_b": [r"\input{x} 5% κ"], "error": [-1.5e-7]})
    row = r"\textbackslash{}input\{x\} 5\% $\kappa$ & $-1.50\times10^{-7}$ \\"
    assert to_latex(table).splitlines()[2:5] == [r"a b & error \\", r"\midrule", row]


def test_a_region_far_wider_than_the_solutions_bends_is_stored_on_graded_nodes(tmp_path):
    problem = Problem(
        horizon=5,
        volatility=lambda t, x, u: 0.55 * np.maximum(x, 0) ** 0.98,
        terminal=lambda x: np.maximum(x - 110, 0),
    )
    solution, states = solve(problem, 100, tol=1e-3), np.array([40, 100, 250])
    solution.save(tmp_path / "wide.npz", times=[0])
    loaded = Solution.load(tmp_path / "wide.npz")
    assert loaded(0, states) == pytest.approx(solution(0, states), abs=solution.error)
    assert loaded.region == solution.region
    loaded.save(tmp_path / "again.npz")
    assert Solution.load(tmp_path / "again.npz")(0, 40) == loaded(0, 40)


def test_the_file_of_format_version_2_still_opens():
    loaded = Solution.load(DATA / "solution-v2.npz")
    assert loaded.region == pytest.approx((-7652.28, 10725.13))
    assert loaded(0, 100) == pytest.approx(39.7401, abs=1e-3)
