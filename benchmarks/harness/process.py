"""The harness's handle on a worker process."""

import contextlib
import os
import pickle
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from benchmarks.harness import vectors
from benchmarks.harness.worker import send

_ROOT = Path(__file__).resolve().parents[2]
_PATH = re.compile(r"(?:[A-Za-z]:)?(?:[/\\][\w.+~@-]+){2,}")


class WorkerError(Exception):
    """A worker gave no answer.

    Attributes
    ----------
    status : {"absent", "crashed", "timeout"}
        Why not.
    note : str
        One line about it, without paths, fit for the results file.
    """

    def __init__(self, status: str, note: str = "") -> None:
        super().__init__(status, note)
        self.status = status
        self.note = _PATH.sub("<path>", note.partition("\n")[0])[:160]


class WorkerProcess:
    """A worker, started with the interpreter `python`."""

    def __init__(self, python: str, environment: dict[str, str]) -> None:
        paths = filter(None, [str(_ROOT), os.environ.get("PYTHONPATH")])
        with vectors.without_overrides():
            inherited = dict(os.environ)
        try:
            self._process = subprocess.Popen(
                [python, "-m", "benchmarks.harness.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**inherited, **environment, "PYTHONPATH": os.pathsep.join(paths)},
            )
        except OSError as error:
            raise WorkerError("absent", "its Python does not start") from error
        self._waiter = ThreadPoolExecutor(1)

    def call(self, request: str, *arguments: object, limit: float) -> Any:
        """Return the reply to a request, waiting at most `limit` seconds."""
        reply = self._waiter.submit(self._exchange, request, arguments)
        try:
            status, value = reply.result(limit)
        except TimeoutError:
            raise WorkerError("timeout") from None
        except (EOFError, OSError, pickle.UnpicklingError):
            code = self._process.wait()
            note = f"signal {-code}" if code < 0 else f"exit code {code}"
            raise WorkerError("crashed", note) from None
        if status != "ok":
            raise WorkerError(status, value)
        return value

    def _exchange(self, request: str, arguments: tuple[object, ...]) -> Any:
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        send(self._process.stdin, (request, arguments))
        return pickle.load(self._process.stdout)

    def close(self) -> None:
        """End the process, whatever it is doing."""
        self._process.kill()
        self._waiter.shutdown()
        with contextlib.suppress(BrokenPipeError), self._process:
            pass  # Leaving the block closes the pipes and reaps the process.
