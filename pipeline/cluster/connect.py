"""Starts or joins the cluster that a config asks for."""

import logging
import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster

from pipeline.cluster.executor import DaskExecutor
from pipeline.cluster.resources import local_workers
from pipeline.cluster.settings import ClusterSettings
from pipeline.errors import UserError

log = logging.getLogger(__name__)

_DASK_SETTINGS = {
    # Tasks return nothing, so there is nothing to spill, and a worker paused for its memory would never wake.
    **{f"distributed.worker.memory.{limit}": False for limit in ("target", "spill", "pause")},
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "1h",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.work-stealing": False,
    # Dask has glibc hand memory back at once, and every tile's arrays would be paged in anew.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**27,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    # Without routes, the HTTP port that Dask always opens shows nothing.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


@contextmanager
def connect(settings: ClusterSettings, work: Path) -> Iterator[DaskExecutor]:
    """``work`` is a folder that the workers share, for a batch system's logs and keys."""
    _silence_dask()
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_DASK_SETTINGS))
        if settings.kind == "scheduler":
            yield DaskExecutor(_join(str(settings.address), stack), 60 * (settings.wait_minutes or 5))
        elif settings.kind == "local":
            yield DaskExecutor(
                _start_local(settings.workers or local_workers(), stack), 60 * (settings.wait_minutes or 5)
            )
        else:
            from pipeline.cluster.batch import Jobs, scheduler_options

            cluster, client = _start_scheduler(stack, **scheduler_options(settings))
            jobs = stack.enter_context(Jobs(settings, cluster, client, work))
            yield DaskExecutor(client, 60 * (settings.wait_minutes or 24 * 60), jobs.tend)


def _silence_dask() -> None:
    """What Dask and its event loop log are tracebacks of events that the executor reports in its own words."""
    families = ("distributed", "tornado", "asyncio")
    # A level would not do: Dask gives some of the loggers below these their own levels and handlers.
    for name in {*families, *logging.root.manager.loggerDict}:
        if name.partition(".")[0] in families:
            logger = logging.getLogger(name)
            logger.handlers, logger.propagate = [logging.NullHandler()], False


def _join(address: str, stack: ExitStack) -> Client:
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise UserError(
            f"There is no Dask scheduler to be reached at {address} ({error}). Start one with `dask scheduler`, or "
            "mend cluster.address."
        ) from None
    stack.callback(_close, client)
    log.info(f"Joined the scheduler at {address}")
    return client


def _start_local(workers: int, stack: ExitStack) -> Client:
    scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="chondro-", ignore_cleanup_errors=True))
    with _deaf_to_ctrl_c():
        cluster, client = _start_scheduler(
            stack, host="127.0.0.1", local_directory=scratch, memory_limit=0, worker_dashboard_address="127.0.0.1:0"
        )
    # This returns at once, so the workers start while the run goes on.
    cluster.scale(workers)
    log.info(f"Started {workers} worker{'s' * (workers > 1)} on this computer")
    return client


def _start_scheduler(stack: ExitStack, host: str, **options: Any) -> tuple[LocalCluster, Client]:
    cluster = LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        processes=True,
        host=host,
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL + 1,
        **options,
    )
    stack.callback(_close, cluster)
    client = Client(cluster, set_as_default=False)
    stack.callback(_close, client)
    return cluster, client


def _close(part: Client | LocalCluster) -> None:
    # Everything that matters is on disk by now; a slow goodbye must not turn a run into a failure.
    with suppress(Exception):
        part.close(timeout=10)


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Ctrl-C reaches every process on the terminal. Dask's thread, and the workers that it spawns, inherit a block."""
    if os.name != "posix":
        yield
        return
    from multiprocessing import resource_tracker

    # Started when first needed, it would lift the block. It would also warn of each killed worker's semaphores.
    sys.warnoptions.append("ignore::UserWarning")
    resource_tracker.ensure_running()
    sys.warnoptions.pop()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
