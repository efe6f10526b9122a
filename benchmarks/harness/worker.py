"""The contender's side of a measurement: a process that runs fits on request.

It needs NumPy, SciPy and the contender's library, and nothing else. Requests and
replies are pickles on its standard input and output.
"""

import os
import pickle
import sys
import time
import warnings
from typing import IO, Any

from benchmarks.harness import machine, vectors
from benchmarks.harness.spec import SUBJECT, Contender, Problem


def send(stream: IO[bytes], message: object) -> None:
    """Write a message that NumPy 1 and NumPy 2 can both read."""
    pickle.dump(message, stream, protocol=4)
    stream.flush()


class Worker:
    """Answers the requests ``warm_up``, ``load``, ``fit`` and ``answer``."""

    def warm_up(self, contender: Contender, miniature: Problem) -> dict[str, Any]:
        """Import and compile the contender, and describe the process at rest."""
        self._contender = contender
        loop_bits = vectors.limit_loops() if contender.name == SUBJECT else None
        self.load(miniature)
        self.fit(contender.tol, 1)
        return {
            "idle_mb": machine.resident_mb(),
            "libraries": machine.libraries(contender.name),
            "blas_bits": vectors.blas_bits(),
            "loop_bits": loop_bits,
        }

    def load(self, problem: Problem) -> None:
        """Take a problem, in the layout that the contender prefers."""
        self._problem = problem.arranged(self._contender.order)

    def fit(
        self, tol: float, fewest: int, duration: float = 0
    ) -> tuple[float, float | None, int]:
        """Fit for `duration` seconds; return the best time, peak memory and count."""
        times: list[float] = []
        self._answer, end = None, time.perf_counter() + duration
        machine.reset_peak()
        while len(times) < fewest or time.perf_counter() < end:
            start = time.perf_counter()
            answer = self._contender.fit(self._problem, tol)
            times.append(time.perf_counter() - start)
            self._answer = answer
        return min(times), machine.peak_mb(), len(times)

    def answer(self) -> object:
        """Return what the last fit returned."""
        return self._answer


def main() -> None:
    """Serve requests until the input closes."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints must not end up among the replies.
    warnings.simplefilter("ignore")
    worker = Worker()
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        try:
            request, arguments = pickle.load(sys.stdin.buffer)
            reply = "ok", getattr(worker, request)(*arguments)
            del arguments
        except ModuleNotFoundError as error:
            reply = "absent", f"no module {error.name}"
        except Exception as error:
            reply = "crashed", f"{type(error).__name__}: {error}"
        send(replies, reply)


if __name__ == "__main__":
    main()
