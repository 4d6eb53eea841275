"""The page of each kind of result, and the front page that lists them."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from levyhjb.report.blocks import Block, Command, Formula, Heading, Page, Picture, Table, Text
from levyhjb.report.figures import plot_chart, plot_studies, rendered
from levyhjb.report.tables import to_csv, to_latex
from levyhjb.report.wording import describe_reference, describe_verdict, interval, shown_levels
from levyhjb.studies.catalogue import spelled
from levyhjb.studies.exhibit import Exhibit
from levyhjb.studies.study import Study
from levyhjb.studies.sweep import Outcome, slug

_PREFACE = (
    "The paper is A. Fahim, A Probabilistic Scheme for Fully Non-linear Non-local Parabolic PDEs "
    "with singular Lévy measures (2011). An order p means that the error falls like hᵖ with the "
    "time step h. Each row leads to its method, its figures and the command that repeats it."
)
_SIDES = {"under": "sup (v − vʰ)⁺", "over": "sup (v − vʰ)⁻"}


class _Files(dict[str, bytes]):
    """A page's data and figures. For a paper they also come as LaTeX and PDF."""

    def __init__(self, paper: bool) -> None:
        super().__init__()
        self.paper = paper

    def table(self, name: str, table: pd.DataFrame, shown: bool = True) -> Table:
        self[f"data/{name}.csv"] = to_csv(table).encode()
        if self.paper and shown:
            self[f"data/{name}.tex"] = to_latex(table).encode()
        return Table(table)

    def picture(self, name: str, figure: Figure, caption: str) -> Picture:
        for suffix in ("svg", "pdf") if self.paper else ("svg",):
            self[f"figures/{name}.{suffix}"] = rendered(figure, suffix)
        return Picture(name, self[f"figures/{name}.svg"], caption)


def outcome_page(outcome: Outcome, paper: bool) -> Page:
    name, result = slug(outcome.name), outcome.result
    if isinstance(result, Study):
        return study_page(result, name, paper)
    if isinstance(result, Exhibit):
        return _exhibit_page(result, name, outcome.command, paper)
    return Page(name, outcome.name, [Text(result, "Error."), Command(outcome.command)])


def study_page(study: Study, name: str, paper: bool) -> Page:
    files = _Files(paper)
    blocks: list[Block] = [Text(describe_verdict(study), f"{study.verdict.capitalize()}.")]
    blocks += [Formula(line) for line in study.equation]
    if parameters := study.record.get("parameters"):
        blocks.append(
            Text(", ".join(f"{k} = {spelled(v)}" for k, v in parameters.items()), "Parameters.")
        )
    if study.violates is not None:
        unmet = f"Not met: {', '.join(study.violates)}." if study.violates else "All are met."
        blocks.append(Text(unmet, "Assumptions of Fahim (2011)."))
    blocks += [Text(describe_reference(study), "Reference."), Text(study.method, "Refinement.")]
    files.table(name, study.levels)
    blocks.append(Table(shown_levels(study)))
    if study.bounds:
        sides = pd.DataFrame(study.bounds).rename(
            columns={"bound": "proved order", "order": "measured order"}
        )
        blocks.append(
            Table(sides.assign(side=sides.side.map(_SIDES)).astype({"measured order": float}))
        )
    caption = "Error against step. Hollow markers are levels that the fit left out."
    blocks.append(files.picture(name, plot_studies(study), caption))
    blocks += [Command(study.command)] if study.command else []
    return Page(name, ": ".join(filter(None, [study.name, study.solver])), blocks, files)


def front_page(outcomes: Sequence[Outcome], command: str, origin: Mapping[str, Any]) -> Page:
    failed = [outcome.name for outcome in outcomes if outcome.failed]
    state = f"These did not come out as expected: {', '.join(failed)}." if failed else ""
    blocks: list[Block] = [Text(_PREFACE), *[Text(state, "Failures.")] * bool(failed)]
    for section, group in groupby(outcomes, lambda outcome: outcome.section):
        own = list(group)
        rows = [_study_row(o) if section == "Convergence" else _exhibit_row(o) for o in own]
        table = pd.DataFrame(rows).dropna(axis="columns", how="all")
        blocks += [Heading(section), Table(table, [slug(outcome.name) for outcome in own])]
    versions = ", ".join(f"{name} {version}" for name, version in origin["versions"].items())
    machine = "{processor}, {cores} cores, {system}".format(**origin["machine"])
    blocks += [Heading("Origin"), Text(f"{versions}; {machine}."), Command(command)]
    return Page("README", "levyhjb report", blocks)


def _exhibit_page(exhibit: Exhibit, name: str, command: str, paper: bool) -> Page:
    files = _Files(paper)
    blocks: list[Block] = [
        Text(exhibit.measured, f"{exhibit.status.capitalize()}."),
        Text(exhibit.statement + f" ({exhibit.source})" * bool(exhibit.source), "Statement."),
        Text(exhibit.method, "Method."),
    ]
    for number, chart in enumerate(exhibit.charts, 1):
        table = exhibit.data[chart.table] if chart.table else exhibit.table
        if len(table):
            figure = plot_chart(chart, table, exhibit.data.get(chart.overlay))
            blocks.append(files.picture(f"{name}-{number}", figure, chart.caption))
    for key, table in exhibit.data.items():
        files.table(f"{name}-{slug(key)}", table, shown=False)
    blocks += [files.table(name, exhibit.table), Command(command)]
    return Page(name, exhibit.title, blocks, files)


def _study_row(outcome: Outcome) -> dict[str, Any]:
    study = outcome.result
    if not isinstance(study, Study):
        return {"case": outcome.name.removeprefix("converge-"), "verdict": "error"}
    errors, statuses = study.levels.sup_error.dropna(), {b["status"] for b in study.bounds}
    return {
        "case": study.name,
        "verdict": study.verdict,
        "order": study.order,
        "95% interval": interval(study),
        "expected": study.expected_order,
        "paper's bounds": "met"
        if statuses == {"pass"}
        else ", ".join(sorted(statuses - {"pass"})) or "none",
        "finest error": errors.iloc[-1] if len(errors) else None,
    }


def _exhibit_row(outcome: Outcome) -> dict[str, Any]:
    exhibit = outcome.result
    if not isinstance(exhibit, Exhibit):
        return {"claim": outcome.name, "source": None, "result": "error", "measured": str(exhibit)}
    row = {"claim": exhibit.title, "source": exhibit.source or None}
    return {**row, "result": exhibit.status, "measured": exhibit.measured}
