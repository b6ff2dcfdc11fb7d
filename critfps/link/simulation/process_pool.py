"""A process pool that reports its jobs' progress, and stops them promptly after an error or a signal."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ProcessPoolExecutor, wait
from functools import partial
from typing import Any, TypeVar

import cv2

from critfps.common.progress import Advance

_JobT = TypeVar("_JobT")
_ResultT = TypeVar("_ResultT")

_STEPS_PER_JOB = 1000
_POLL_S = 0.1
_MAX_WORKERS = 61  # Windows allows no more

_shared: dict[str, Any] = {}  # in a worker: each job's steps, and whether to stop


def map_in_processes(
    work: Callable[[_JobT, Advance], _ResultT], jobs: Sequence[_JobT], advance: Advance
) -> list[_ResultT]:
    """The results are in the order of the jobs. A single job is done in this process."""
    if len(jobs) == 1:
        return [work(jobs[0], advance)]
    # Spawning is what Windows and macOS do, and forking is unsafe beside the progress bar's thread.
    context = multiprocessing.get_context("spawn")
    steps, is_stopped = context.RawArray("i", len(jobs)), context.RawValue("b", False)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = ProcessPoolExecutor(min(len(jobs), cores, _MAX_WORKERS), context, _start_worker, (steps, is_stopped))
    try:
        with _blocking_sigint():
            futures = [workers.submit(work, job, partial(_report_progress, index)) for index, job in enumerate(jobs)]
        while True:
            done, pending = wait(futures, _POLL_S, FIRST_EXCEPTION)
            advance(sum(steps), _STEPS_PER_JOB * len(jobs))
            for future in done:
                future.result()  # it raises the job's error
            if not pending:
                return [future.result() for future in futures]
    finally:
        is_stopped.value = True
        workers.shutdown(cancel_futures=True)


@contextlib.contextmanager
def _blocking_sigint() -> Iterator[None]:
    """Workers inherit the mask, and so print no traceback if Ctrl-C comes while they load. Windows has no masks."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(steps: object, is_stopped: object) -> None:
    _shared.update(steps=steps, is_stopped=is_stopped)
    cv2.setNumThreads(1)  # the processes already fill the cores
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """A parent that is killed cannot stop its workers."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _report_progress(index: int, done: int, total: int) -> None:
    if _shared["is_stopped"].value:
        raise CancelledError
    _shared["steps"][index] = _STEPS_PER_JOB * done // total
