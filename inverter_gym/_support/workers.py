"""Running jobs in this process, on local cores, or on an existing Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, wait
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, TypeVar

import cloudpickle
from tqdm import tqdm

from inverter_gym._support import checks
from inverter_gym._support.lazy import require_extra
from inverter_gym._support.user_code import user_modules
from inverter_gym._support.version import __version__

_MAX_WORKERS = 256
_CONNECT_SECONDS, _FIRST_WORKER_SECONDS = 10, 120
_MAX_IN_FLIGHT = 32  # bounds the results that can wait in this process's memory

_Key = TypeVar("_Key")
_Result = TypeVar("_Result")


def progress_bar(total: int, shown: bool, label: str, unit: str = "step", done: int = 0) -> Any:
    return tqdm(
        total=total, initial=done, desc=label, unit=unit, unit_scale=True, disable=not shown, file=sys.stderr
    )


def check_placement(workers: int, scheduler: str | None) -> None:
    if checks.integer("workers", workers, high=_MAX_WORKERS) > 1 and scheduler is not None:
        raise ValueError("give either workers or a scheduler, not both")
    if scheduler is not None:
        require_extra("cluster")


def run_jobs(
    jobs: Iterable[tuple[_Key, Callable[[], _Result]]], workers: int, scheduler: str | None
) -> Iterator[tuple[_Key, _Result]]:
    """Each job's key and result, as they finish. Jobs carry all that they need: no disk is shared."""
    if workers == 1 and scheduler is None:
        for key, job in jobs:
            yield key, job()
        return
    waiting = iter(jobs)
    with _local(workers) if scheduler is None else _cluster(scheduler) as (executor, capacity):
        running: dict[Any, _Key] = {}
        while True:
            for key, job in islice(waiting, max(capacity() - len(running), 0)):
                running[executor.submit(_run_packed, __version__, _pack(job, scheduler is not None))] = key
            if not running:
                return
            for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()


def _pack(job: Callable[[], Any], remote: bool) -> bytes:
    """Other machines are sent the code of the user's own modules too, where that can be pickled."""
    already = cloudpickle.list_registry_pickle_by_value()
    own = [
        sys.modules[name]
        for name in (user_modules(job) if remote else ())
        if name in sys.modules and name not in already
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        with suppress(TypeError):
            return cloudpickle.dumps(job)
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return cloudpickle.dumps(job)
    except TypeError as error:
        raise ValueError(f"the policy cannot be sent to workers: {error}") from None


def _run_packed(version: str, job: bytes) -> Any:
    if version != __version__:
        raise ValueError(f"a worker has inverter-gym {__version__}, but the job needs {version}")
    try:
        return cloudpickle.loads(job)()
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"a worker lacks the module {error.name!r}; install it, or put it on each one's PYTHONPATH"
        ) from None


def _follow_parent(lifeline: Any) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it even if it is killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()  # only the parent holds the other end; on Windows, getppid never changes
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _local(workers: int) -> Iterator[tuple[Executor, Callable[[], int]]]:
    import loky  # unlike multiprocessing, it needs no __main__ guard in users' scripts

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    lifeline, held = multiprocessing.Pipe(duplex=False)
    executor = loky.ProcessPoolExecutor(
        workers, initializer=_follow_parent, initargs=(lifeline,), env=one_thread
    )
    try:
        yield executor, lambda: workers + 1
    except BrokenExecutor as error:
        raise ChildProcessError(f"a worker process failed: {str(error).splitlines()[0]}") from error
    finally:
        executor.shutdown(kill_workers=True)
        held.close()
        lifeline.close()


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, Callable[[], int]]]:
    import distributed

    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
        except TimeoutError:
            raise ConnectionError(f"the Dask scheduler at {address} has no workers") from None
        try:
            yield (
                client.get_executor(pure=False),
                lambda: min(sum(client.nthreads().values()) + 2, _MAX_IN_FLIGHT),
            )
        except distributed.KilledWorker as error:
            raise ChildProcessError(f"workers died repeatedly on one job: {error}") from error
