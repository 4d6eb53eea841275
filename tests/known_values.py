"""A case's reference values and levels, and the test of their stated error."""

import numpy as np

from levyhjb import load_case


def known(name, states=None, t=0.0, **changes):
    """The reference's values and their error."""
    case = load_case(name, **changes)
    states = np.reshape(case.point if states is None else states, (-1, len(case.point)))
    values, error = case.reference(t, states.astype(float))
    return values[0].squeeze(), error


def value(name, states=None, t=0.0, **changes):
    return known(name, states, t, **changes)[0]


def levels(name, **changes):
    return load_case(name, **changes).reference.levels()


def assert_meets(found, exact, slack=0.0, share=1e-5):
    """The error that a reference reports is true, and small."""
    values, error = found
    assert np.abs(values - exact).max() <= error + slack
    assert error <= share * np.abs(exact).max()
