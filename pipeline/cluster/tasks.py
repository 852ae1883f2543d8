"""A stage's tasks, and how one is carried out wherever it lands."""

import errno
import os
import pickle
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

from pipeline import __version__
from pipeline.errors import UserError
from pipeline.store.checkpoints import Checkpoints

ATTEMPTS = 3
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_SHARED_DISK_DELAY_S = 5


@dataclass(frozen=True)
class Task:
    name: str
    """Of its checkpoint."""
    where: str
    """As a failure names it."""
    item: Any


@dataclass(frozen=True)
class Stage:
    job: Callable[[Any], bytes | None]
    """Takes a task's item, and gives what its checkpoint is to hold."""
    checkpoints: Checkpoints
    inputs: tuple[Path, ...] = ()
    """Files that a worker must see."""


@dataclass(frozen=True)
class Failure:
    message: str
    details: str = ""
    stops_run: bool = False
    """Every other task would fail in the same way."""


class Executor(Protocol):
    def map(self, stage: Stage, tasks: Iterable[Task]) -> Iterator[tuple[Task, Failure | None]]:
        """Each task as it ends, in any order."""


class InProcess:
    """For work too small to be worth starting a cluster."""

    def map(self, stage: Stage, tasks: Iterable[Task]) -> Iterator[tuple[Task, Failure | None]]:
        return ((task, carry_out(stage, task)) for task in tasks)


def is_disk_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in _NO_SPACE


def disk_full_message(folder: Path) -> str:
    return (
        f"There is no space left for {folder}: the disk is full, or a quota is reached. Nothing is damaged. "
        "Free some space and run the same command again to continue."
    )


def carry_out(stage: Stage, task: Task) -> Failure | None:
    for _ in range(ATTEMPTS):
        try:
            stage.checkpoints.put(task.name, stage.job(task.item) or b"")
            return None
        except UserError as error:
            return Failure(str(error))
        except Exception as error:
            if is_disk_full(error):
                return Failure(disk_full_message(stage.checkpoints.folder.parents[2]), stops_run=True)
            failure = Failure(f"{type(error).__name__}: {error}", traceback.format_exc())
    return failure


def carry_out_remotely(version: str, pickled_stage: bytes, task: Task) -> Failure | None:
    """On a worker. The stage comes as bytes so that it, and any model in it, is unpickled only once."""
    try:
        if version != __version__:
            raise UserError(f"has chondrometry {__version__} and this computer {version}. Install the same on both.")
        stage = _arrived(pickled_stage)
    except UserError as error:
        return Failure(f"The worker on {_host_name()} {error}", stops_run=True)
    return carry_out(stage, task)


@lru_cache(maxsize=1)
def _arrived(pickled_stage: bytes) -> Stage:
    import cv2

    # Every core already has a worker, and OpenCV ignores OMP_NUM_THREADS.
    cv2.setNumThreads(1)
    try:
        stage: Stage = pickle.loads(pickled_stage)
        deadline = time.monotonic() + _SHARED_DISK_DELAY_S
        for path in (stage.checkpoints.folder, *stage.inputs):
            # A network file system can take a moment to show what another computer has just made.
            while not os.path.exists(path) and time.monotonic() < deadline:
                time.sleep(0.25)
            os.stat(path)
    except OSError as error:
        raise UserError(
            f"cannot see {error.filename}. The images and the output must be on a disk that every worker has under "
            "the same path."
        ) from None
    return stage


def _host_name() -> str:
    import socket

    return socket.gethostname()
