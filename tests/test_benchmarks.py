"""The kernels under pytest-benchmark, and one run of each asv benchmark to keep it alive."""

import importlib
import inspect
import math
import pkgutil

import numpy as np
import pytest

import benchmarks
from benchmarks import kernels
from levyhjb import Fahim, measures
from levyhjb.methods.grid.projection import project
from levyhjb.scheme.semi_lagrangian import SemiLagrangian

pytestmark = pytest.mark.filterwarnings("ignore:Fahim's scheme")


@pytest.mark.parametrize("scheme", [Fahim(), SemiLagrangian()], ids=["fahim", "policy"])
@pytest.mark.parametrize("name", ["uncertain-butterfly", "cgmy-portfolio", "stable-bellman"])
def test_one_step(benchmark, name, scheme):
    stepper = kernels.stepper(name, scheme, mesh=2)
    values, _ = benchmark(kernels.one_step(stepper))
    terminal = stepper.grid.terminal
    assert 0 < np.abs(values - terminal).max() < 0.2 * np.abs(terminal).max()


def test_bare_transforms_and_march(benchmark):
    stepper = kernels.stepper("uncertain-butterfly", Fahim(), mesh=2)
    assert len(kernels.bare_transforms(stepper)()[1]) == 2
    assert benchmark(kernels.march(1000, 16)).grid.lattice.size == pytest.approx(1000, rel=0.02)


def test_projection(benchmark):
    grid = kernels.stepper("uncertain-butterfly", Fahim(), mesh=4).grid
    values = benchmark(project, grid.scales.problem.coefficients.terminal, grid.lattice)
    assert values.max() == pytest.approx(10, abs=0.1)


def test_quadrature_of_a_measure(benchmark):
    mass = benchmark(lambda: measures.Stable(1.5).mass(0.25))
    assert mass == pytest.approx(32 / 3)


def asv_benchmarks():
    for found in pkgutil.iter_modules(benchmarks.__path__):
        if found.name.startswith("bench_"):
            module = importlib.import_module(f"benchmarks.{found.name}")
            for _, suite in inspect.getmembers(module, inspect.isclass):
                for name in vars(suite):
                    if name.startswith(("time_", "peakmem_", "track_")):
                        yield pytest.param(suite, name, id=f"{suite.__name__}.{name}")


@pytest.mark.parametrize(("suite", "name"), list(asv_benchmarks()))
def test_each_asv_benchmark_runs(suite, name):
    """asv lets NaN pass in silence and rejects NumPy's integers, so the type is checked here."""
    instance, params = suite(), list(getattr(suite, "params", []))
    first = [axis[0] for axis in params] if params and isinstance(params[0], list) else params[:1]
    getattr(instance, "setup", lambda *_: None)(*first)
    result = getattr(instance, name)(*first)
    assert (type(result) is float and math.isfinite(result)) if "track" in name else result is None
