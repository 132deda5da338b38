"""Who runs the tasks. Here it is threads; `cluster` has the workers of a Dask cluster."""

import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

from ibm.ensemble.task import Task
from ibm.ensemble.worker import run_task
from ibm.model import Resolved

MAX_WORKERS = 4096


@dataclass
class Pool:
    submit: Callable[[Task, float], "Future[Task]"]  # A task, and the seconds after which it must come back.
    collect: Callable[["Future[Task]"], Task | None]  # What came back, or None if the task must be sent again.
    slots: Callable[[], int]  # How many tasks may be in flight.
    task_seconds: float  # How long a task should take, to be worth its overhead.
    obeys_stop: bool


@contextmanager
def threads(model: Resolved, workers: int, cache_bytes: int, stop: threading.Event) -> Iterator[Pool]:
    """One task more than there are threads is in flight, so that none waits for the writer."""
    run = uuid.uuid4().hex

    def submit(task: Task, seconds: float) -> "Future[Task]":
        try:
            return executor.submit(run_task, run, model, task, seconds, stop.is_set, cache_bytes)
        except RuntimeError as error:
            raise OSError(f"the system allows no more threads ({error}); use fewer workers") from None

    with ThreadPoolExecutor(workers, "spacerace") as executor:
        try:
            yield Pool(submit, Future.result, lambda: workers + 1, task_seconds=0.25, obeys_stop=True)
        except BaseException:
            stop.set()
            raise
