"""Putting pages, with their tables and figures, into a folder."""

from collections.abc import Sequence
from pathlib import Path

from levyhjb.model.errors import InputError
from levyhjb.model.files import PathName, provenance, write_atomically
from levyhjb.report.blocks import Page
from levyhjb.report.html import to_html
from levyhjb.report.markdown import to_markdown
from levyhjb.report.pages import front_page, outcome_page, study_page
from levyhjb.studies.study import Study
from levyhjb.studies.sweep import Outcome

_MARK = ".levyhjb"


def claim_folder(directory: Path) -> None:
    """Make sure, before any long run, that pages can go here without replacing someone's own."""
    theirs = [name for name in ("README.md", "index.html") if (directory / name).exists()]
    if theirs and not (directory / _MARK).exists():
        raise InputError(
            f"{directory / theirs[0]} was not written by levyhjb, and would be replaced. "
            "Choose an empty folder."
        )
    write_atomically(
        directory / _MARK, "levyhjb writes this folder's pages, and may replace them.\n"
    )


def write_report(outcomes: Sequence[Outcome], directory: Path, command: str, paper: bool) -> None:
    pages = [outcome_page(outcome, paper) for outcome in outcomes]
    _write([front_page(outcomes, command, provenance()), *pages], directory)


def write_study(study: Study, directory: PathName) -> None:
    """Write a study's page as index.html and README.md, with its table and figure for a paper."""
    page = study_page(study, "study", paper=True)
    _write([Page("README", page.title, page.blocks, page.files)], Path(directory))
    study.save(Path(directory, "study.json"))


def _write(pages: Sequence[Page], directory: Path) -> None:
    claim_folder(directory)
    for page in pages:
        for path, content in page.files.items():
            write_atomically(directory / path, content)
        write_atomically(directory / f"{page.name}.md", to_markdown(page))
    write_atomically(directory / "index.html", to_html(pages))
