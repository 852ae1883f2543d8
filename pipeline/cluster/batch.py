"""Keeps the wanted number of one-worker jobs in a SLURM, PBS, SGE or LSF queue.

dask-jobqueue writes, submits and cancels the jobs. Its adaptive scaling is not used: that never notices a job that is
cancelled, or fails, before its worker has called in.
"""

import importlib.util
import itertools
import logging
import math
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pipeline.cluster.resources import BATCH_JOBS
from pipeline.cluster.settings import ClusterSettings, walltime_seconds
from pipeline.errors import UserError

if TYPE_CHECKING:
    from distributed import Client, LocalCluster, Security

log = logging.getLogger(__name__)

_SUBMIT_COMMANDS = {"slurm": "sbatch", "pbs": "qsub", "sge": "qsub", "lsf": "bsub"}
_TEND_EVERY_S = 2
_ASK_QUEUE_EVERY_S = (3, 120)
"""At first often; after a long wait seldom, to spare a controller that everyone shares."""
_LOST_AFTER_S = 20
"""Long enough for a job's nanny to restart a worker that was killed."""
_FALSE_STARTS = 3


def check_available(settings: ClusterSettings) -> None:
    if not all(map(importlib.util.find_spec, ("dask_jobqueue", "cryptography"))):
        raise UserError(f'cluster.kind: {settings.kind} needs the extra "cluster": pip install "chondrometry[cluster]"')
    if not shutil.which(command := _SUBMIT_COMMANDS[settings.kind]):
        raise UserError(
            f"cluster.kind: {settings.kind} needs the command {command}, which this computer does not have. "
            "Run on the cluster's login node, or use kind: local."
        )
    _own_address(settings)


def scheduler_options(settings: ClusterSettings) -> dict[str, Any]:
    """The scheduler has to listen on the cluster's network, so it speaks only to holders of this run's key."""
    from distributed import Security

    return {"host": _own_address(settings), "protocol": "tls://", "security": Security.temporary()}


def _own_address(settings: ClusterSettings) -> str:
    from distributed.utils import get_ip_interface

    try:
        return (
            get_ip_interface(settings.interface) if settings.interface else socket.gethostbyname(socket.gethostname())
        )
    except (OSError, ValueError) as error:
        raise UserError(f"cluster.interface: name the network on which jobs reach this computer ({error}).") from None


def make_job(settings: ClusterSettings, address: str, name: str, logs: Path, keys: Path) -> Any:
    from dask_jobqueue import lsf, pbs, sge, slurm

    seconds = walltime_seconds(settings.walltime)
    minutes = math.ceil(seconds / 60)
    options: dict[str, Any] = {"walltime": f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"}
    # Header lines are not read by a shell, and the four systems quote differently, so an odd path gets no logs.
    if shlex.quote(str(logs)) == str(logs) and "%" not in str(logs):
        options["log_directory"] = str(logs)
    elif settings.kind == "slurm" and not set(str(logs)) & set('"%\\\n'):
        logs.mkdir(parents=True, exist_ok=True)
        options["job_extra_directives"] = [f'-o "{logs}/chondro-%J.err"']
    options["job_extra_directives"] = [*options.get("job_extra_directives", []), *settings.directives]
    options["project" if settings.kind in ("sge", "lsf") else "account"] = settings.account
    if settings.kind == "lsf":
        options |= {"walltime": f"{minutes // 60:02}:{minutes % 60:02}", "use_stdin": True}
    if settings.kind == "sge":
        options["resource_spec"] = f"h_vmem={math.ceil(settings.memory_gb * 1024)}M"
    arguments = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    for flag, file in (("--tls-ca-file", "ca"), ("--tls-cert", "cert"), ("--tls-key", "key")):
        arguments += [flag, shlex.quote(str(keys / file))]
    exports = [f"DASK_DISTRIBUTED__WORKER__MEMORY__{limit}=False" for limit in ("TARGET", "SPILL", "PAUSE")]
    exports += ["DASK_DISTRIBUTED__WORKER__HTTP__ROUTES=[]", "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False"]
    unseen = shlex.quote(f"This node cannot see {keys.parent}: the output must be on a disk that all nodes share.")
    job_type = {"slurm": slurm.SLURMJob, "pbs": pbs.PBSJob, "sge": sge.SGEJob, "lsf": lsf.LSFJob}[settings.kind]
    return job_type(
        address,
        name=name,
        job_name="chondro",
        queue=settings.queue,
        cores=1,
        processes=1,
        memory=f"{settings.memory_gb}GiB",
        python=shlex.quote(sys.executable),
        protocol="tls",
        interface=settings.interface,
        death_timeout=60,
        worker_extra_args=arguments,
        job_script_prologue=[
            *settings.setup,
            f"test -d {shlex.quote(str(keys))} || {{ echo {unseen} >&2; exit 1; }}",
            f"export {shlex.join(exports)}",
        ],
        **options,
    )


@dataclass
class _Submitted:
    job: Any
    submitted_at: float
    seen_at: float | None = None
    """When its worker was last connected."""


class Jobs:
    def __init__(self, settings: ClusterSettings, cluster: "LocalCluster", client: "Client", work: Path) -> None:
        self._settings, self._cluster, self._client = settings, cluster, client
        self._logs = work / "jobs"
        self._keys = Path(tempfile.mkdtemp(prefix="keys-", dir=work))  # readable by this user alone
        self._jobs: dict[str, _Submitted] = {}
        self._numbers = itertools.count(1)
        self._false_starts = 0
        self._tended_at, self._asked_at = -math.inf, time.monotonic()

    def __enter__(self) -> Self:
        security: Security = self._cluster.security
        for part, text in security.get_tls_config_for_role("worker").items():
            if part != "ciphers":
                (self._keys / part.removesuffix("_file")).write_text(text, encoding="ascii")
        return self

    def __exit__(self, *_: object) -> None:
        for name in list(self._jobs):
            self._cancel(name)
        shutil.rmtree(self._keys, ignore_errors=True)

    def tend(self) -> None:
        now = time.monotonic()
        if now - self._tended_at < _TEND_EVERY_S:
            return
        self._tended_at = now
        connected = {worker["name"] for worker in self._client.scheduler_info(n_workers=-1)["workers"].values()}
        queued = None
        missing_s = [
            now - (job.seen_at or job.submitted_at) for name, job in self._jobs.items() if name not in connected
        ]
        if missing_s and now - self._asked_at > min(
            max(_ASK_QUEUE_EVERY_S[0], min(missing_s) / 4), _ASK_QUEUE_EVERY_S[1]
        ):
            queued, self._asked_at = self._queued_ids(), now
        for name, submitted in list(self._jobs.items()):
            if name in connected:
                submitted.seen_at, self._false_starts = now, 0
            elif (queued is not None and submitted.job.job_id not in queued) or (
                submitted.seen_at is not None and now - submitted.seen_at > _LOST_AFTER_S
            ):
                log.info(f"Job {submitted.job.job_id} has ended; submitting another")
                self._false_starts += submitted.seen_at is None
                self._cancel(name)
        wanted = self._settings.workers or BATCH_JOBS
        if self._false_starts >= max(_FALSE_STARTS, wanted + 1) and not connected:
            raise UserError(self._why_jobs_fail())
        for _ in range(wanted - len(self._jobs)):
            if not self._submit():
                break

    def _submit(self) -> bool:
        name = f"chondro-{next(self._numbers)}"
        job = make_job(self._settings, self._cluster.scheduler_address, name, self._logs, self._keys)
        try:
            self._cluster.sync(job.start)
        except (RuntimeError, ValueError) as error:
            reason = " ".join(str(error).rpartition("stderr:")[2].split()).rstrip(".") + "."
            if not self._jobs:
                raise UserError(
                    f"The batch system refused the job: {reason} Check the config's cluster keys."
                ) from None
            # Most likely the user's limit on jobs: those that were taken carry on.
            log.warning(f"The batch system refused a further job: {reason}")
            self._tended_at += 300
            return False
        self._jobs[name] = _Submitted(job, time.monotonic())
        log.info(f"Submitted job {job.job_id}")
        return True

    def _cancel(self, name: str) -> None:
        self._cluster.sync(self._jobs.pop(name).job.close)

    def _queued_ids(self) -> set[str] | None:
        """Of this user's waiting and running jobs; None where that is not known."""
        if self._settings.kind != "slurm":
            return None
        try:
            command = ["squeue", "--noheader", "--all", "--name=chondro", "--format=%A %t"]
            listing = subprocess.run(command, capture_output=True, text=True, check=True, timeout=30).stdout
        except (OSError, subprocess.SubprocessError):
            return None
        # CG is a job that has ended and is being cleared away.
        return {line.split()[0] for line in listing.splitlines() if line.strip() and not line.endswith(" CG")}

    def _why_jobs_fail(self) -> str:
        message = f"{self._false_starts} jobs in a row ended before their worker called in. "
        logs = sorted(self._logs.glob("*.err"), key=lambda path: path.stat().st_mtime)
        if logs and (lines := logs[-1].read_text(errors="replace").strip().splitlines()):
            return message + f"The last one's log, {logs[-1]}, ends: {lines[-1]}"
        return message + (
            f"They left no log in {self._logs}: check that the nodes can see that folder and this Python, and that "
            "cluster.interface names a network on which they reach this computer."
        )
