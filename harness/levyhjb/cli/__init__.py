"""The command line. Each command imports what it needs when it runs, so that all start quickly."""

import typer

from levyhjb.cli import inspecting, reporting, solving, studying
from levyhjb.cli.common import guarded

app = typer.Typer(
    help="Solve nonlinear PDEs with jumps, and check solvers for them.",
    epilog="Exit status: 0 done, 1 a verdict failed or the accuracy was not reached, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (
    inspecting.cases,
    solving.solve,
    studying.converge,
    inspecting.kappa,
    studying.grade,
    inspecting.reference,
    reporting.report,
):
    app.command()(guarded(command))


def main() -> None:
    app(prog_name="levyhjb")
