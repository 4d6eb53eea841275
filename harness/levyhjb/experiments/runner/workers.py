"""Where joblib runs its tasks."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from joblib import parallel_config

from levyhjb.model import InputError


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[int]:
    """Use local processes of one thread each, or else a Dask cluster. Yields how many there are."""
    if scheduler is None:
        with (
            parallel_config("loky", n_jobs=jobs, inner_max_num_threads=1),
            warnings.catch_warnings(),
        ):
            # Between tasks, loky replaces a worker whose memory has grown. Nothing is lost.
            warnings.filterwarnings("ignore", "A worker stopped")
            yield jobs
        return
    with cluster(scheduler) as client:
        count = max(2, sum(client.nthreads().values()))
        with parallel_config("dask", n_jobs=count):
            yield count


@contextmanager
def cluster(scheduler: str) -> Iterator[Any]:
    """A client of a Dask scheduler that has at least one worker."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask: install levyhjb's extra `cluster`.") from None
    try:
        client = Client(scheduler, timeout=10)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one with `dask scheduler`."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=30)
        except TimeoutError:
            raise InputError(
                f"The scheduler has no workers. Start some with `dask worker {scheduler}`."
            ) from None
        yield client
