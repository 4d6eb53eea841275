"""Running tasks in parallel, and keeping each result as soon as it is there."""

import hashlib
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from levyhjb.model.errors import InputError
from levyhjb.solver.cores import one_core
from levyhjb.studies import stored
from levyhjb.studies.exhibit import Exhibit, exhibit_from
from levyhjb.studies.fingerprint import fingerprint
from levyhjb.studies.plan import Task
from levyhjb.studies.study import Study, study_from
from levyhjb.studies.workers import workers


@dataclass(frozen=True, eq=False)
class Outcome:
    """A task's result, or the message of its failure."""

    name: str
    section: str
    result: Study | Exhibit | str
    command: str = ""

    @property
    def status(self) -> str:
        if isinstance(self.result, str):
            return "error"
        return self.result.verdict if isinstance(self.result, Study) else self.result.status

    @property
    def failed(self) -> bool:
        """Whether it broke, or came out otherwise than the gates expect."""
        if isinstance(self.result, Exhibit):
            return self.result.status not in (self.result.expected, "inconclusive")
        return isinstance(self.result, str) or self.result.verdict == "fail"


def sweep(
    tasks: Sequence[Task],
    directory: Path,
    jobs: int = 1,
    scheduler: str | None = None,
    finished: Callable[[Outcome], None] = lambda outcome: None,
) -> list[Outcome]:
    """Run the tasks whose results are not in `directory` already. One's failure stops no other."""
    outcomes: dict[int, Outcome] = {}
    digests: dict[int, str] = {}

    def record(index: int, result: Study | Exhibit | str) -> None:
        task = tasks[index]
        command = f"levyhjb report{' --quick' * task.quick} --only {task.name}"
        outcomes[index] = Outcome(task.name, task.section, result, command)
        finished(outcomes[index])

    for index, task in enumerate(tasks):
        try:
            digests[index] = fingerprint(task)
        except InputError as error:
            record(index, str(error))
            continue
        with suppress(InputError):  # missing or damaged: compute it again
            document = stored.read_document(_path(directory, task), "result", dict)
            if document.get("fingerprint") == digests[index]:
                record(index, _decoded(document))
    pending = [delayed(_attempt)(k, task.run) for k, task in enumerate(tasks) if k not in outcomes]
    with workers(min(jobs, max(len(pending), 1)), scheduler):
        for index, document in Parallel(return_as="generator_unordered", batch_size=1)(pending):
            if "failure" not in document:
                content = {"fingerprint": digests[index], **document}
                stored.write_document(_path(directory, tasks[index]), "result", content)
            record(index, _decoded(document))
    return [outcomes[index] for index in range(len(tasks))]


def slug(name: str) -> str:
    """A file name that is safe anywhere, and that differs for names that differ."""
    safe = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:60]
    return (
        name
        if safe == name
        else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:6]}".lstrip("-")
    )


def _attempt(index: int, run: Callable[[], Study | Exhibit]) -> tuple[int, dict[str, Any]]:
    """On one thread, so that the numbers are the same wherever it runs."""
    try:
        with threadpool_limits(1), one_core(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Fahim's scheme")  # the tables say what is monotone
            result = run()
    except Exception as error:
        return index, {"failure": f"{type(error).__name__}: {error}"}
    return index, {"study" if isinstance(result, Study) else "exhibit": stored.plain(result)}


def _decoded(document: Mapping[str, Any]) -> Study | Exhibit | str:
    if "failure" in document:
        return document["failure"]
    return (
        study_from(document["study"]) if "study" in document else exhibit_from(document["exhibit"])
    )


def _path(directory: Path, task: Task) -> Path:
    return directory / f"{slug(task.name)}.json"
