"""The picture of a solution: its value and its optimal control along the first component."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

from levyhjb.model import Array

Reader = Callable[[float, Array], Any]


def plot_profiles(
    value: Reader, control: Reader | None, horizon: float, at: Array, region: tuple[Array, Array]
) -> Figure:
    states, panels = np.tile(at, (301, 1)), 2 if control else 1
    states[:, 0] = x = np.linspace(region[0][0], region[1][0], len(states))
    size = 4.5 * panels, 3.4
    figure, (axes,) = pyplot.subplots(1, panels, figsize=size, layout="constrained", squeeze=False)
    for t, colour in ((0.0, "C0"), (horizon / 2, "C1"), (horizon, "0.5")):
        axes[0].plot(x, value(t, states), color=colour, label=f"t = {t:g}")
        if control and t < horizon:
            controls = control(t, states).reshape(len(states), -1).T
            for k, (own, style) in enumerate(zip(controls, ("-", "--", ":", "-."), strict=False)):
                name = f"u[{k}], " if len(controls) > 1 else ""
                axes[1].plot(x, own, style, color=colour, label=f"{name}t = {t:g}")
    axes[0].plot(at[0], value(0.0, at[None]), "ko", markersize=4)
    for panel, title in zip(axes, ("Value", "Optimal control"), strict=False):
        panel.set(xlabel="x" if len(at) == 1 else "x[0]", title=title)
        panel.legend(frameon=False)
    if control:  # a constant control should look constant, not like magnified rounding
        bottom, top = axes[1].get_ylim()
        margin = max(0, 0.2 * max(abs(bottom), abs(top)) - (top - bottom)) / 2
        axes[1].set_ylim(bottom - margin, top + margin)
    return figure
