import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile

from pipeline.run import many, whole
from pipeline.run_folder import RunFolder


def _scatter(shape, count, radii_px, seed=0, fixed=(), gap_px=5):
    """(x, y, radius) of discs that keep apart from each other and from the frame."""
    rng, discs = np.random.default_rng(seed), list(fixed)
    while len(discs) < count:
        radius = rng.uniform(*radii_px)
        y, x = rng.uniform(radius + 6, np.array(shape) - radius - 6)
        if all(np.hypot(x - a, y - b) > radius + r + gap_px for a, b, r in discs):
            discs.append((x, y, radius))
    return np.array(discs)


def _draw(shape, discs):
    labels = np.zeros(shape, np.uint32)
    for label, (x, y, radius) in enumerate(discs, start=1):
        top, left = max(0, int(y - radius)), max(0, int(x - radius))
        window = labels[top : max(0, int(y + radius) + 2), left : max(0, int(x + radius) + 2)]
        rows, columns = np.ogrid[top : top + window.shape[0], left : left + window.shape[1]]
        window[np.hypot(columns + 0.5 - x, rows + 0.5 - y) < radius] = label
    return labels


def _photograph(labels, matrix=70, chondrule=180):
    noise = np.random.default_rng(5).integers(-12, 13, labels.shape)
    return (np.where(labels > 0, chondrule, matrix) + noise).clip(0, 255).astype(np.uint8)


@pytest.fixture(scope="session")
def discs():
    return SimpleNamespace(scatter=_scatter, draw=_draw, photograph=_photograph)


@pytest.fixture(scope="session")
def write_config():
    def write(folder, pixels=None, *, name="config", pixel_size_um=8, file="mg.tif", **settings):
        if pixels is not None:
            tifffile.imwrite(
                folder / file, pixels, tile=(256, 256), compression="deflate", compressionargs={"level": 1}
            )
        config = {
            "name": name,
            "image": {"channels": {"mg": file}, "pixel_size_um": pixel_size_um},
            "output": f"runs/{name}",
            "segmentation": {"method": "threshold"},
        }
        (folder / f"{name}.yaml").write_text(json.dumps(config | settings, default=str))
        return folder / f"{name}.yaml"

    return write


@pytest.fixture
def run_here(monkeypatch):
    """A run in the test's own process, without the seconds that workers and the report take to start."""
    monkeypatch.setattr("pipeline.run.plan.Plan.is_one_tile", True)
    monkeypatch.setattr("pipeline.report.write_report", lambda folder: None)

    def run(config):
        (plan,) = many.check_all([config], None, None)
        whole.run(plan)
        return RunFolder(plan.config.output)

    return run


@pytest.fixture(scope="session")
def long_section(tmp_path_factory, write_config, chondro):
    """A mosaic of several tasks in every stage, and the table of an unbroken run on one worker."""
    folder, shape = tmp_path_factory.mktemp("long"), (200, 4400)
    pixels = _photograph(_draw(shape, _scatter(shape, 100, (10, 35))))

    def config(where, **settings):
        return write_config(where, file=folder / "mg.tif", tiling={"tile_px": 200}, **settings)

    write_config(folder, pixels)
    chondro("run", config(folder), "--workers", 1)
    return SimpleNamespace(config=config, pixels=pixels, table=(folder / "runs/config/chondrules.csv").read_bytes())


class _Process(subprocess.Popen):
    """In a process group of its own, with its output in a file."""

    def __init__(self, command, log, **options):
        self.log = log
        with log.open("w") as file:
            super().__init__(list(map(str, command)), stdout=file, stderr=file, start_new_session=True, **options)

    @property
    def output(self):
        return self.log.read_text()

    def wait_until(self, condition):
        deadline = time.monotonic() + 300
        while not (found := condition()):
            assert self.poll() is None and time.monotonic() < deadline, self.output
            time.sleep(0.005)
        return found

    def signal_all(self, number):
        with suppress(ProcessLookupError):
            os.killpg(self.pid, number)

    def finish(self):
        self.wait(600)
        assert "Traceback" not in self.output, self.output
        return self.returncode


@pytest.fixture
def start(tmp_path):
    """Starts a command, or `chondro run` on a config; whatever is left of it is killed after the test."""
    started = []

    def start(*command, **options):
        if str(command[0]).endswith(".yaml"):
            command = (sys.executable, "-m", "pipeline", "run", *command)
        started.append(_Process(command, tmp_path / f"process-{len(started)}.log", **options))
        return started[-1]

    yield start
    for process in reversed(started):
        process.signal_all(signal.SIGKILL)
        process.wait()


@pytest.fixture
def finished_tasks(tmp_path):
    """When each checkpoint of a stage of the run named `config` was written."""

    def finished(stage):
        times = {}
        with suppress(FileNotFoundError):
            for path in tmp_path.glob(f"runs/config/.chondro/{stage}/*/*"):
                if path.suffix not in (".partial", ".outlines"):
                    times[path] = path.stat().st_mtime_ns
        return times

    return finished
