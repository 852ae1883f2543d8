"""The ``cluster`` section of a config."""

import re
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

BATCH_KINDS = ("slurm", "pbs", "sge", "lsf")
_BATCH_KEYS = ("queue", "account", "walltime", "memory_gb", "interface", "directives", "setup")
_WALLTIME = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")


def walltime_seconds(walltime: str) -> int:
    match = _WALLTIME.fullmatch(walltime)
    if not match:
        raise ValueError('write it as hours:minutes:seconds, in quotes, such as "04:00:00"')
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


class ClusterSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    kind: Literal["local", "scheduler", "slurm", "pbs", "sge", "lsf"] = "local"
    workers: int | None = Field(default=None, ge=1, le=10_000)
    """Processes of one core each. Left out: the cores that we may use, or four jobs on a batch system."""
    address: str | None = None
    wait_minutes: float | None = Field(default=None, gt=0)
    """How long to go on without any worker. Left out: a day in a queue, five minutes otherwise."""

    queue: str | None = None
    account: str | None = None
    walltime: str = "04:00:00"
    memory_gb: float = Field(default=4, gt=0)
    interface: str | None = None
    """The network interface through which the jobs reach this computer, such as ``ib0``."""
    directives: tuple[str, ...] = ()
    """Further options for the job script's header, such as ``--qos=long``."""
    setup: tuple[str, ...] = ()
    """Shell lines that a job runs before its worker starts, such as ``module load python``."""

    @field_validator("walltime")
    @classmethod
    def _check_walltime(cls, walltime: str) -> str:
        if walltime_seconds(walltime) < 60:
            raise ValueError("a job needs at least a minute")
        return walltime

    @field_validator("queue", "account", "interface")
    @classmethod
    def _check_word(cls, word: str | None) -> str | None:
        # These are written into a job script, where a space or a line break would start something else.
        if word is not None and not re.fullmatch(r"[\w.,@:/+-]+", word):
            raise ValueError("it must be one word of letters, digits and . , @ : / + -")
        return word

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if self.kind == "scheduler" and not self.address:
            raise ValueError("kind: scheduler needs the scheduler's address, such as address: tcp://127.0.0.1:8786")
        if self.kind != "scheduler" and self.address:
            raise ValueError("address is used only with kind: scheduler")
        if self.kind not in BATCH_KINDS:
            for key in _BATCH_KEYS:
                if getattr(self, key) != type(self).model_fields[key].default:
                    raise ValueError(f"{key} is used only with kind: slurm, pbs, sge or lsf")
        return self
