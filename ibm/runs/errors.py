"""The ways in which a run ends before it is finished."""

from typing import Any


class Incomplete(OSError):
    """The disk or the cluster failed. What was finished is kept, and the run can be resumed."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM stopped the run. For a run without a file, `result` holds the finished replicates."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result
