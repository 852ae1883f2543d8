"""A stage's tasks, and how one is carried out wherever it lands."""

import errno
import hashlib
import os
import pickle
import socket
import time
import traceback
import uuid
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
_SHARED_DISK_DELAY_S = 3
_INPUTS_CHECKED = 20
"""A folder of tiles can hold thousands of files, and a few show whether its disk is there."""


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


@dataclass(frozen=True)
class Parcel:
    """A stage left on the shared disk, so that its model does not pass through the scheduler with every task."""

    path: Path
    sha256: str
    version: str

    @classmethod
    def leave(cls, stage: Stage) -> "Parcel":
        pickled = pickle.dumps(stage)
        # A name of its own, for a network file system may go on showing the old contents of a known one.
        path = stage.checkpoints.folder.parents[1] / f"{uuid.uuid4().hex}.partial"
        path.write_bytes(pickled)
        return cls(path, hashlib.sha256(pickled).hexdigest(), __version__)


def carry_out_remotely(parcel: Parcel, task: Task) -> Failure | None:
    try:
        stage = _opened(parcel)
    except UserError as error:
        return Failure(f"The worker on {socket.gethostname()} {error}", stops_run=True)
    return carry_out(stage, task)


@lru_cache(maxsize=1)
def _opened(parcel: Parcel) -> Stage:
    import cv2

    if parcel.version != __version__:
        raise UserError(f"has chondrometry {__version__} and this computer {parcel.version}. Install the same on both.")
    # Every core already has a worker, and OpenCV ignores OMP_NUM_THREADS.
    cv2.setNumThreads(1)
    _require(parcel.path, shown=parcel.path.parents[1])
    pickled = parcel.path.read_bytes()
    # Unpickling runs code, so it must be what the client wrote and not what someone else put there.
    if hashlib.sha256(pickled).hexdigest() != parcel.sha256:
        raise UserError(f"reads other contents in {parcel.path} than were written. Check the shared disk.")
    stage: Stage = pickle.loads(pickled)
    for path in stage.inputs[:_INPUTS_CHECKED]:
        _require(path, shown=path)
    return stage


def _require(path: Path, shown: Path) -> None:
    # A network file system can take a moment to show what another computer has just made.
    deadline = time.monotonic() + _SHARED_DISK_DELAY_S
    while not os.access(path, os.R_OK):
        if time.monotonic() > deadline:
            raise UserError(
                f"cannot see {shown}. The images and the output must be on a disk that every worker has under the "
                "same path."
            )
        time.sleep(0.25)
