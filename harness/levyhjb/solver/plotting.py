"""The picture of a solution."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

if TYPE_CHECKING:
    from levyhjb.solver.solution import Solution


def plot_solution(solution: "Solution") -> Figure:
    low, high = (np.atleast_1d(corner)[0] for corner in solution.region)
    states = np.tile(solution.at, (301, 1))
    states[:, 0] = np.linspace(low, high, len(states))
    controlled = solution.controlled
    figure, axes = pyplot.subplots(
        1,
        1 + controlled,
        figsize=(4.5 + 4.5 * controlled, 3.4),
        layout="constrained",
        squeeze=False,
    )
    for share, colour in ((0.0, "C0"), (0.5, "C1"), (1.0, "0.5")):
        t = share * solution.horizon
        axes[0, 0].plot(states[:, 0], solution(t, states), color=colour, label=f"t = {t:g}")
        if controlled and share < 1:
            controls = solution.control(t, states).reshape(len(states), -1)[:, :4]
            for k, (control, style) in enumerate(
                zip(controls.T, ("-", "--", ":", "-."), strict=False)
            ):
                name = f"u[{k}], " if controls.shape[1] > 1 else ""
                axes[0, 1].plot(
                    states[:, 0], control, style, color=colour, label=f"{name}t = {t:g}"
                )
    axes[0, 0].plot(solution.at[0], solution.value, "ko", markersize=4)
    for panel, title in zip(axes[0], ("Value", "Optimal control"), strict=False):
        panel.set(xlabel="x" if len(solution.at) == 1 else "x[0]", title=title)
        panel.legend(frameon=False)
    if controlled:  # a constant control should look constant, not like magnified rounding
        bottom, top = axes[0, 1].get_ylim()
        margin = max(0, 0.2 * max(abs(bottom), abs(top)) - (top - bottom)) / 2
        axes[0, 1].set_ylim(bottom - margin, top + margin)
    return figure
