"""Running independent tasks on this machine's cores, or on a Dask cluster."""

import collections
import contextlib
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, TypeVar

from mecp_ground.io.extras import require
from mecp_ground.io.interrupts import interrupted
from mecp_onboard.errors import BadInput, LinkFailure

Task = TypeVar("Task")
Result = TypeVar("Result")

_worker = threading.local()


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[Result]:
    """Yield each task's result, in order. Few are in flight at once, so memory stays flat."""
    if workers is not None and workers < 1:
        raise BadInput(f"The number of workers must be at least 1, not {workers}.")
    with _cluster(scheduler) if scheduler else _threads(workers or cores()) as (submit, slots):
        pending: collections.deque[Any] = collections.deque()
        for task in tasks:
            pending.append(submit(function, task))
            if len(pending) > slots:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


@contextlib.contextmanager
def thread_pool(count: int) -> Iterator[ThreadPoolExecutor]:
    """If the block fails, tasks end at `stop_if_abandoned`. Ctrl-C does not wait for that."""
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(count, initializer=lambda: setattr(_worker, "abandoned", abandoned))
    wait = True
    try:
        yield pool
    except BaseException as error:  # a generator learns of an interrupt only by being closed
        wait = not (isinstance(error, KeyboardInterrupt) or interrupted())
        abandoned.set()
        raise
    finally:
        pool.shutdown(wait, cancel_futures=True)


def stop_if_abandoned() -> None:
    """Called between the steps of long work, as only the main thread hears Ctrl-C."""
    if hasattr(_worker, "abandoned") and _worker.abandoned.is_set():
        raise KeyboardInterrupt


@contextlib.contextmanager
def _threads(count: int) -> Iterator[tuple[Callable[..., Any], int]]:
    with thread_pool(count) as pool:  # the compiled kernels, casadi and pyarrow release the GIL
        yield pool.submit, count


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[tuple[Callable[..., Any], int]]:
    """Dask reruns a dead worker's tasks. Results come back here, so no disk need be shared."""
    require("distributed", "cluster")
    import distributed

    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise LinkFailure(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler`."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
            _check_installed(client, address)
            slots = 2 * sum(client.nthreads().values())
            yield lambda function, task: client.submit(function, task, pure=False), slots
        except (distributed.KilledWorker, CancelledError, TimeoutError) as error:
            raise LinkFailure(
                f"The cluster at {address!r} failed: {error}. Check that its workers are up and "
                "have this version of mecp, then run the command again."
            ) from None


def _check_installed(client: Any, address: str) -> None:
    """The scheduler unpickles the tasks too, and without mecp would only cancel them."""
    for run, who in ((client.run_on_scheduler, "scheduler"), (client.run, "workers")):
        try:
            run(cores)  # sent by name, so it must be imported there
        except ImportError as error:
            raise LinkFailure(
                f"The {who} at {address!r} cannot import mecp ({error}). Install this version of "
                "mecp for the scheduler and for every worker, and start them again."
            ) from None
