"""Feeds tasks to Dask workers that may come and go."""

import logging
import queue
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress

from distributed import Client, Future, KilledWorker

from pipeline.cluster.tasks import Failure, Parcel, Stage, Task, carry_out_remotely
from pipeline.errors import UserError

log = logging.getLogger(__name__)

_POLL_S = 0.2
_QUIET_WAIT_S = 30


class DaskExecutor:
    """Submits a task only when a worker's thread is free.

    The scheduler so holds as many tasks as there are threads, whatever the mosaic's size, and a worker that dies takes
    only its own task with it.
    """

    def __init__(self, client: Client, patience_s: float, tend: Callable[[], None] = lambda: None) -> None:
        """``tend`` is called between tasks, to replace lost workers."""
        self._client, self._patience_s, self._tend = client, patience_s, tend
        self._threads = 0
        self._counted_at = self._staffed_at = self._reported_at = 0.0

    def map(self, stage: Stage, tasks: Iterable[Task]) -> Iterator[tuple[Task, Failure | None]]:
        parcel, waiting = Parcel.leave(stage), iter(tasks)
        running: dict[Future, Task] = {}
        ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._staffed_at = self._reported_at = time.monotonic()
        task = next(waiting, None)
        try:
            while task is not None or running:
                threads = self._count_threads()
                while task is not None and len(running) < threads:
                    key = f"{stage.checkpoints.folder.parent.name}-{uuid.uuid4().hex}"
                    future = self._client.submit(carry_out_remotely, parcel, task, key=key)
                    running[future] = task
                    future.add_done_callback(ended.put)
                    task = next(waiting, None)
                with suppress(queue.Empty):
                    future = ended.get(timeout=_POLL_S)
                    yield running.pop(future), self._outcome(future)
                    future.release()
        finally:
            for future in running:
                future.release()
            parcel.path.unlink(missing_ok=True)

    def _outcome(self, future: Future) -> Failure | None:
        try:
            # The result is fetched from the worker, which may have been lost since; Dask then runs the task again.
            while True:
                with suppress(TimeoutError):
                    return future.result(timeout=5)
                self._count_threads()
        except KilledWorker:
            return Failure(
                "every worker that took it died, most likely for lack of memory. Lower tiling.tile_px or the number "
                "of workers, or raise cluster.memory_gb"
            )
        except (CancelledError, OSError):
            raise _scheduler_lost() from None
        except ImportError as error:
            raise UserError(
                f"A worker lacks a package ({error}). Install chondrometry where the workers run."
            ) from None

    def _count_threads(self) -> int:
        now = time.monotonic()
        if now - self._counted_at < _POLL_S:
            return self._threads
        self._tend()
        try:
            self._threads, self._counted_at = sum(self._client.nthreads().values()), now
        except (AttributeError, CancelledError, OSError, RuntimeError):
            raise _scheduler_lost() from None
        if self._threads:
            self._staffed_at = self._reported_at = now
        elif now - self._staffed_at > self._patience_s:
            raise UserError(
                f"There has been no worker for {self._patience_s / 60:g} minutes. Start some, or raise "
                "cluster.wait_minutes, and run the same command again to continue."
            )
        elif now - self._reported_at > max(_QUIET_WAIT_S, self._reported_at - self._staffed_at):
            log.info("Waiting for a worker")
            self._reported_at = now
        return self._threads


def _scheduler_lost() -> UserError:
    return UserError("The connection to the Dask scheduler was lost. Run the same command again to continue.")
