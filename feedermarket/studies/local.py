"""Runs on this machine: in this process, or in one process for each job."""

import os
import threading
import time
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from loky import BrokenProcessPool, ProcessPoolExecutor

from feedermarket.studies.task import Failure, Task

Outcomes = Generator[tuple[int, Failure | None], None, None]
"""Each task's index, as it ends, and why it failed if it did."""

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMEXPR", "RAYON", "NUMBA")} | {
    "VECLIB_MAXIMUM_THREADS": "1"
}


def run_locally(tasks: Sequence[Task], jobs: int) -> Outcomes:
    if jobs == 1:
        yield from ((index, task.do()) for index, task in enumerate(tasks))
        return
    # Each worker has a pool of its own, since one that dies breaks its whole pool. Unlike multiprocessing, loky does
    # not import the caller's script again, so that needs no `__main__` guard.
    waiting = list(enumerate(tasks))[::-1]
    idle = [_new_worker() for _ in range(min(jobs, len(tasks)))]
    busy: dict[Future[Failure | None], tuple[int, Any]] = {}
    try:
        while waiting or busy:
            while waiting and idle:
                index, task = waiting.pop()
                future = idle[-1].submit(task.pack().do, task.folder.resolve())
                busy[future] = index, idle.pop()
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                index, worker = busy.pop(future)
                if isinstance(error := future.exception(), BrokenProcessPool):
                    worker.shutdown(kill_workers=True)
                    idle.append(_new_worker())
                    yield index, Failure("its process died, perhaps for lack of memory", str(error))
                else:
                    idle.append(worker)
                    yield index, future.result() if error is None else Failure.of(error)
    finally:
        for _, worker in busy.values():
            worker.shutdown(kill_workers=True)
        for worker in idle:
            worker.shutdown(wait=False)


def _new_worker() -> Any:
    return ProcessPoolExecutor(1, initializer=_end_with, initargs=(os.getpid(),), env=_ONE_THREAD)


def _end_with(parent: int) -> None:
    """A worker must not outlive a study that was killed, and write into the folder of its restart."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.getppid() == parent:  # on Windows a launcher may stand between the two
        threading.Thread(target=watch, daemon=True).start()
