"""Run independent jobs in local processes or on a Ray cluster. A lost worker costs only its job."""

import logging
import multiprocessing
import os
import pickle
import textwrap
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

import cloudpickle
import loky

from robust_swarm_env._support.errors import SwarmWarning

Job = Callable[[], Any]

# The processes are the parallelism; threads within them would only compete.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Lost:
    """Stands for the result of a job whose worker died."""

    cause: str


def run_jobs(
    jobs: Sequence[Job],
    workers: int | None = None,
    address: str | None = None,
    on_result: Callable[[int, Any], None] = lambda index, result: None,
) -> list[Any]:
    """Return each job's result, or ``Lost``, in order. An error inside a job is raised here."""
    if workers is not None and workers < 1:
        raise ValueError(f"workers must be at least 1, got {workers}")
    processes = min(workers or loky.cpu_count(), len(jobs))
    if multiprocessing.current_process().daemon:
        # A worker of the user's own pool may have no children.
        processes = 1
    if address is not None or processes > 1:
        try:
            jobs = [partial(_call, cloudpickle.dumps(job)) for job in jobs]
        except Exception as error:
            cause = f"the policy, task or shield cannot be sent to a worker ({error})"
            if address is not None:
                raise ValueError(cause) from None
            warnings.warn(f"{cause}, so it runs in this process", SwarmWarning, stacklevel=1)
            processes = 1
    if address is not None:
        finished = _on_ray(jobs, address)
    elif processes > 1:
        finished = _in_processes(jobs, processes)
    else:
        finished = ((index, job()) for index, job in enumerate(jobs))
    results: list[Any] = [None] * len(jobs)
    for index, result in finished:
        results[index] = result
        on_result(index, result)
    return results


def _in_processes(jobs: Sequence[Job], processes: int) -> Iterator[tuple[int, Any]]:
    # A dead worker breaks its whole pool, so each pool has just one.
    def new_pool() -> Any:
        return loky.ProcessPoolExecutor(
            1, initializer=_end_with, initargs=[os.getpid()], env=_ONE_THREAD
        )

    waiting = list(enumerate(jobs))[::-1]
    idle = [new_pool() for _ in range(processes)]
    running: dict[Future[Any], tuple[int, Any]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                index, job = waiting.pop()
                pool = idle.pop()
                running[pool.submit(job)] = index, pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index, pool = running.pop(future)
                died = isinstance(future.exception(), loky.process_executor.TerminatedWorkerError)
                idle.append(new_pool() if died else pool)
                yield index, Lost("its worker process died") if died else future.result()
    finally:
        for pool in [*idle, *(pool for _, pool in running.values())]:
            pool.shutdown(kill_workers=True)


def _end_with(parent: int) -> None:
    """End this worker when its parent is killed. It would otherwise keep its run folder locked."""

    def watch() -> None:
        _wait_for_end(parent)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _wait_for_end(parent: int) -> None:
    if os.name != "nt":
        while os.getppid() == parent:
            time.sleep(0.25)
        return
    # Windows gives an orphan no new parent.
    windows = import_module("_winapi")
    with suppress(OSError):
        process = windows.OpenProcess(windows.SYNCHRONIZE, False, parent)
        windows.WaitForSingleObject(process, windows.INFINITE)


def _on_ray(jobs: Sequence[Job], address: str) -> Iterator[tuple[int, Any]]:
    try:
        import ray
    except ImportError:
        raise ValueError("a cluster address needs Ray: install the extra named 'ray'") from None

    ours = not ray.is_initialized()
    if ours:
        os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
        ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
    remote: Any = ray.remote(max_retries=0)(lambda job: job())
    running = {remote.remote(job): index for index, job in enumerate(jobs)}
    try:
        while running:
            (task,), _ = ray.wait(list(running))
            index = running.pop(task)
            try:
                yield index, ray.get(task)
            except ray.exceptions.RayTaskError as error:
                raise (error.cause or error) from None
            except ray.exceptions.RayError as error:
                yield index, Lost(f"Ray reported {type(error).__name__}: {_brief(error)}")
    finally:
        for task in running:
            ray.cancel(task, force=True)
        if ours:
            ray.shutdown()


def _call(pickled: bytes) -> Any:
    # Opened within the job, so that a missing module is that job's error and kills no worker.
    try:
        job = pickle.loads(pickled)
    except (ImportError, AttributeError) as error:
        raise ValueError(f"a worker cannot load the policy, task or shield: {error}") from None
    return job()


def _brief(error: Exception) -> str:
    return textwrap.shorten(str(error), 400)
