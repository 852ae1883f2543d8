"""A file for each finished task, which also holds what the task found."""

import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from pipeline import __version__
from pipeline.store.files import digest, remove, replacing

FORMAT = 1


@dataclass(frozen=True)
class Checkpoints:
    folder: Path

    @classmethod
    def open(cls, work: Path, stage: str, *depends_on: object) -> "Checkpoints":
        """A stage's checkpoints. Those made from anything else than ``depends_on`` are thrown away."""
        folder = work / stage / digest(FORMAT, __version__, *depends_on)
        folder.mkdir(parents=True, exist_ok=True)
        for other in folder.parent.iterdir():
            if other != folder:
                remove(other)
        return cls(folder)

    @property
    def key(self) -> str:
        return self.folder.name

    def get(self, name: str) -> bytes | None:
        """None if the task is unfinished, or its file is damaged."""
        try:
            data = (self.folder / name).read_bytes()
        except FileNotFoundError:
            return None
        return data[8:] if data[:8] == _seal(data[8:]) else None

    def __getitem__(self, name: str) -> bytes:
        if (payload := self.get(name)) is None:
            raise OSError(0, "a finished task's result has gone; run the same command again", str(self.folder / name))
        return payload

    def put(self, name: str, payload: bytes) -> None:
        with replacing(self.folder / name) as partial:
            partial.write_bytes(_seal(payload) + payload)

    def remember(self, name: str, work_out: Callable[[], bytes]) -> bytes:
        if (payload := self.get(name)) is None:
            self.put(name, payload := work_out())
        return payload

    def keep_only(self, names: Iterable[str]) -> None:
        kept = set(names)
        for path in self.folder.iterdir():
            if path.name not in kept:
                remove(path)


def _seal(payload: bytes) -> bytes:
    return b"done" + zlib.crc32(payload).to_bytes(4)
