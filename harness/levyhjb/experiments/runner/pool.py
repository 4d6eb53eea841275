"""Calls in other processes, where the death of a process costs only the call that it was making."""

import os
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor

from levyhjb.experiments.runner.workers import cluster

_TRIES = 2  # a death may be bad luck, as when memory runs short; a second is the call's own doing
_POLL = 0.5  # seconds between a worker's looks at whether its parent is still there
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)

_ALLOWED = ContextVar("allowed", default=1)

Calls = Sequence[Callable[[], Any]]
Results = Iterator[tuple[int, Any]]


@dataclass(frozen=True)
class Lost:
    """Stands for the result of a call that ended every process that tried it."""

    message: str = (
        "The worker process died each time that it ran this task. It may have run out of memory, "
        "or the case's own code may have crashed or ended it. Try the case alone, or fewer --jobs."
    )


@contextmanager
def pool(jobs: int, scheduler: str | None) -> Iterator[Callable[[Calls], Results]]:
    """A function that makes calls, and yields each one's index and result as it finishes."""
    if scheduler is not None:
        with cluster(scheduler) as client:
            yield partial(_on_cluster, client)
        return
    executors = [_executor() for _ in range(jobs)]  # each starts its process when first used
    try:
        with warnings.catch_warnings():
            # Between calls, loky replaces a process whose memory has grown. Nothing is lost.
            warnings.filterwarnings("ignore", "A worker stopped")
            yield partial(_locally, executors)
    except BaseException:
        for executor in executors:
            executor.shutdown(kill_workers=True)
        raise
    for executor in executors:
        executor.shutdown()


@contextmanager
def allowing(jobs: int) -> Iterator[None]:
    """Lets a task that consists of many long calls make them in so many processes."""
    token = _ALLOWED.set(jobs)
    try:
        yield
    finally:
        _ALLOWED.reset(token)


def side_by_side(calls: Calls) -> Results:
    """Each call's index and result, from as many processes as are allowed: by default one."""
    with pool(_ALLOWED.get(), None) as run:
        yield from run(calls)


def _on_cluster(client: Any, calls: Calls) -> Results:
    """Dask itself gives a dead worker's call to another, a few times over."""
    from distributed import KilledWorker, as_completed

    indices = {client.submit(call, pure=False): index for index, call in enumerate(calls)}
    for future in as_completed(indices):  # type: ignore[no-untyped-call]
        try:
            result = future.result()
        except KilledWorker:
            result = Lost()
        index = indices.pop(future)
        future.release()  # or Dask would compute it again if the worker that holds it dies
        yield index, result


def _locally(executors: list[Any], calls: Calls) -> Results:
    """A death breaks a whole executor, so each has a single process and one call at a time."""
    waiting = deque((index, 1) for index in range(len(calls)))
    idle = list(reversed(range(len(executors))))
    running: dict[Future[Any], tuple[int, int, int]] = {}
    while waiting or running:
        while waiting and idle:
            slot, (index, attempt) = idle.pop(), waiting.popleft()
            try:
                future = executors[slot].submit(calls[index])
            except BrokenExecutor:  # its process has died, in its last call or since
                executors[slot].shutdown()
                executors[slot] = _executor()
                future = executors[slot].submit(calls[index])
            running[future] = slot, index, attempt
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            slot, index, attempt = running.pop(future)
            idle.append(slot)
            if not isinstance(future.exception(), BrokenExecutor):
                yield index, future.result()
            elif attempt < _TRIES:
                waiting.append((index, attempt + 1))
            else:
                yield index, Lost()


def _executor() -> Any:
    limits = dict.fromkeys(_THREAD_LIMITS, "1")
    return ProcessPoolExecutor(1, initializer=_start, initargs=(os.getpid(),), env=limits)


def _start(parent: int) -> None:
    """A worker keeps off standard output, and does not outlive a parent that was killed."""

    def follow() -> None:
        while os.getppid() == parent:
            time.sleep(_POLL)
        os._exit(1)

    os.dup2(2, 1)
    if os.name == "posix":
        threading.Thread(target=follow, daemon=True).start()
