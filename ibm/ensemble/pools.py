"""Who runs the tasks: threads here, or the workers of a Dask cluster."""

import logging
import os
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from analytics.io.errors import InputError
from ibm import __version__
from ibm.ensemble.task import Task
from ibm.ensemble.worker import run_task
from ibm.model import Resolved
from ibm.model.files import parse_model

MAX_WORKERS = 4096
CONNECT_SECONDS = 15


@dataclass
class Pool:
    submit: Callable[[Task, float], "Future[Task]"]  # A task, and the seconds after which it must come back.
    slots: Callable[[], int]  # How many tasks may be in flight.
    task_seconds: float  # How long a task should take, to be worth its overhead.
    obeys_stop: bool


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def threads(model: Resolved, workers: int, stop: threading.Event) -> Iterator[Pool]:
    """One task more than there are threads is in flight, so that none waits for the writer."""
    run = uuid.uuid4().hex
    with ThreadPoolExecutor(workers, "spacerace") as executor:
        try:
            yield Pool(
                lambda task, seconds: executor.submit(run_task, run, model, task, seconds, stop.is_set),
                lambda: workers + 1,
                task_seconds=0.25,
                obeys_stop=True,
            )
        except BaseException:
            stop.set()
            raise


def _remote_model(text: str, version: str) -> Resolved:
    if version != __version__:
        raise InputError(f"a Dask worker has spacerace {__version__}, and this run needs {version}")
    return parse_model(text)


@contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """A `distributed.Client`, given one or a scheduler's address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask, which the extra "cluster" brings: pip install ".[cluster]"') from None
    with ExitStack() as stack:
        if not isinstance(scheduler, Client):
            try:
                scheduler = stack.enter_context(Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False))
            except (OSError, ValueError, TypeError) as error:
                raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
        yield scheduler


@contextmanager
def cluster(model: Resolved, client: Any) -> Iterator[Pool]:
    """The model travels as text, and results come back through the scheduler, so workers need no shared files.

    Every task can be computed again from what the scheduler holds, which is how Dask replaces a lost worker's share.
    """
    run = uuid.uuid4().hex
    remote = client.submit(_remote_model, model.to_toml(), __version__, pure=False)
    executor = client.get_executor(pure=False)
    asked, known = 0.0, -1

    def slots() -> int:
        nonlocal asked, known
        if time.monotonic() - asked > 2:
            asked, before, known = time.monotonic(), known, sum(client.nthreads().values())
            if known == 0 and before != 0:
                logging.getLogger("spacerace").warning("The scheduler has no workers; waiting for some.")
        return 2 * max(known, 1)

    try:
        yield Pool(
            lambda task, seconds: executor.submit(run_task, run, remote, task, seconds),
            slots,
            task_seconds=1.0,
            obeys_stop=False,
        )
    finally:
        if client.status == "running":
            executor.shutdown(wait=False)
