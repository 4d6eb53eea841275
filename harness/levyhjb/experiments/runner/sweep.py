"""Running tasks in parallel, and keeping each result as soon as it is there."""

import hashlib
import os
import re
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, redirect_stdout, suppress
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from levyhjb.experiments.result import ExperimentResult, result_from
from levyhjb.experiments.runner.fingerprint import fingerprint, installed_software
from levyhjb.experiments.runner.inputs import Inputs, unchanged, watched
from levyhjb.experiments.runner.plan import Task
from levyhjb.experiments.runner.pool import Lost, allowing, pool
from levyhjb.io import documents
from levyhjb.io.folder import Folder
from levyhjb.methods.cores import one_core
from levyhjb.model import InputError
from levyhjb.verification.assumptions import Assumption, check_assumptions
from levyhjb.verification.catalogue import Selection, families
from levyhjb.verification.study import Study, study_from

Document = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Outcome:
    """A task's result, or the message of its failure. A study that is a `gate` has to pass."""

    name: str
    section: str
    result: Study | ExperimentResult | str
    command: str = ""
    gate: bool = False

    @property
    def status(self) -> str:
        if isinstance(self.result, str):
            return "error"
        return self.result.verdict if isinstance(self.result, Study) else self.result.status

    @property
    def failed(self) -> bool:
        """Whether it broke, or came out otherwise than the gates expect."""
        if isinstance(self.result, ExperimentResult):
            return self.status != self.result.expected
        return self.status != "pass" and (self.gate or self.status != "inconclusive")


def sweep(
    tasks: Sequence[Task],
    directory: Path,
    jobs: int = 1,
    scheduler: str | None = None,
    finished: Callable[[Outcome], None] = lambda outcome: None,
    assumed: Callable[[Sequence[Assumption]], None] | None = None,
) -> list[Outcome]:
    """Run the tasks whose results are not in `directory` already. One's failure stops no other.

    First, `assumed` is told which of the paper's assumptions each of a user's own cases meets.
    """
    folder, outcomes = Folder(directory.parent), dict[int, Outcome]()
    names = [_free_name(folder, f"{directory.name}/{slug(task.name)}") for task in tasks]
    folder.claim(names)
    own = [t.selection for t in tasks if t.selection and t.selection.name not in families()]
    with pool(jobs, scheduler) as run:
        if assumed:
            checked = dict(run([partial(_assumptions, selection) for selection in own]))
            for findings in (checked[index] for index in range(len(own))):
                if isinstance(findings, list):
                    assumed(findings)
        earlier = [_stored(folder.path / name) for name in names]
        keys = [(old.get("fingerprint"), old.get("inputs", {})) for old in earlier]
        # Brief tasks go last, where they fill the cores that a long one would leave idle.
        queue = sorted(range(len(tasks)), key=lambda index: tasks[index].brief)
        attempt = partial(_attempt, jobs=1 if scheduler else jobs)
        for place, document in run([partial(attempt, tasks[i], *keys[i]) for i in queue]):
            index = queue[place]
            task = tasks[index]
            if isinstance(document, Lost):
                document = {"failure": document.message}
            elif document and "failure" not in document:
                name = _free_name(folder, f"{directory.name}/{slug(task.name)}")
                folder.write({name: documents.document_text("result", document)})
            command = f"levyhjb report{' --quick' * task.quick} --only {task.name}"
            result = _decoded(document or earlier[index])
            outcomes[index] = Outcome(task.name, task.section, result, command, task.gate)
            finished(outcomes[index])
    return [outcomes[index] for index in range(len(tasks))]


def slug(name: str) -> str:
    """A file name that is safe anywhere, and that differs for names that differ."""
    safe = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:60]
    return (
        name
        if safe == name
        else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:6]}".lstrip("-")
    )


def _attempt(
    task: Task, earlier: str | None, inputs: Mapping[str, str], jobs: int = 1
) -> Document | None:
    """None if the earlier result still holds, as judged where the task would run.

    It runs on one thread, so that the numbers are the same wherever that is. An experiment
    depends on the installed software alone.
    """
    installed_software()  # read here, so that its files are not taken for the case's inputs
    try:
        with (
            threadpool_limits(1),
            one_core(),
            allowing(jobs),
            redirect_stdout(sys.stderr),
            warnings.catch_warnings(),
            watched() if task.selection else nullcontext(Inputs()) as read,
        ):
            warnings.filterwarnings("ignore", "Fahim's scheme")  # the tables say what is monotone
            digest = fingerprint(task)
            if digest and digest == earlier and unchanged(inputs):
                return None
            result = task.run()
    except (Exception, SystemExit) as error:
        return {"failure": f"{type(error).__name__}: {error}"}
    return {
        "fingerprint": digest if read.complete else None,
        "inputs": read.digests,
        "study" if isinstance(result, Study) else "exhibit": documents.plain(result),
    }


def _assumptions(selection: Selection) -> list[Assumption] | None:
    """None if the case is faulty: its own row will say what is wrong."""
    with suppress(Exception, SystemExit), redirect_stdout(sys.stderr), watched():
        case = selection.build()
        return list(check_assumptions(case.problem, case.point))
    return None


def _decoded(document: Mapping[str, Any]) -> Study | ExperimentResult | str:
    if "failure" in document:
        return document["failure"]
    return (
        study_from(document["study"]) if "study" in document else result_from(document["exhibit"])
    )


def _free_name(folder: Folder, stem: str) -> str:
    """A stored result that is damaged, edited or someone else's is neither used nor replaced."""
    names = (f"{stem}.{number}.json" if number else f"{stem}.json" for number in count())
    return next(n for n in names if folder.owns(n) or not os.path.lexists(folder.path / n))


def _stored(path: Path) -> Document:
    with suppress(InputError):
        return documents.read_document(path, "result", dict)
    return {}
