"""Trains the shipped model, from simulated sections alone: ``python -m pipeline.training.recipe OUTPUT.onnx``."""

from pathlib import Path
from typing import Annotated

import cv2
import numpy as np
import torch
import typer

from pipeline.store.files import replacing
from pipeline.training.architecture import Network
from pipeline.training.model_file import to_model
from pipeline.training.optimise import Trainer
from pipeline.training.scenes import paint_scene
from pipeline.training.views import simulated_batches

_CROPS_PER_STEP = 8
_LEARNING_RATE = 3e-3
_STEPS_PER_CHECKPOINT = 500


def train(
    output: Annotated[Path, typer.Argument(help="The model file. A checkpoint beside it lets the run resume.")],
    steps: int = 14_000,
    scenes: int = 1200,
    seed: int = 0,
) -> None:
    cv2.setNumThreads(1)
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    trainer = Trainer(Network(), _LEARNING_RATE)
    parts = [trainer.network, *trainer.optimisers]
    checkpoint, done = output.with_suffix(f".{steps}-{scenes}-{seed}.pt"), 0
    if checkpoint.exists():
        done, states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)
    rocks = [paint_scene(seed * scenes + index) for index in range(scenes)]
    for start in range(done, steps, _STEPS_PER_CHECKPOINT):
        # Seeded afresh at each checkpoint, so that a resumed run ends as an unbroken one does.
        rng = np.random.default_rng([seed, start])
        torch.manual_seed(int(rng.integers(2**62)))
        stop = min(start + _STEPS_PER_CHECKPOINT, steps)
        batches = simulated_batches(rocks, _CROPS_PER_STEP, rng)
        losses = [trainer.step(next(batches), step, steps) for step in range(start, stop)]
        with replacing(checkpoint) as partial:
            torch.save((stop, [part.state_dict() for part in parts]), partial)
        output.write_bytes(to_model(trainer.network).content)
        typer.echo(f"step {stop} of {steps}: loss {np.mean(losses):.3f}")


if __name__ == "__main__":
    typer.run(train)
