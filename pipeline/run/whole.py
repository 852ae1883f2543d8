"""One meteorite, from its checked plan to its results."""

import logging
import traceback
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from pipeline import __version__
from pipeline.cluster.tasks import Executor, InProcess
from pipeline.config import dump_config
from pipeline.errors import UserError
from pipeline.run import mosaic
from pipeline.run.fingerprints import Inputs
from pipeline.run.measure import Measured, measure_all
from pipeline.run.plan import Plan
from pipeline.run.progress import logging_to_file
from pipeline.run.publish import publish
from pipeline.run.runner import Runner
from pipeline.run.segment import Patches, read_tracing, segment
from pipeline.run_folder import RunFolder
from pipeline.section.mask import shows_epoxy
from pipeline.store import ome_zarr
from pipeline.store import workspace as names
from pipeline.store.files import digest, remove
from pipeline.store.packing import OutlineFile
from pipeline.summary_text import summary_lines

log = logging.getLogger(__name__)


def run(plan: Plan) -> dict[str, Any]:
    """Does whatever the folder still lacks, and returns the results."""
    workspace = plan.workspace
    with ExitStack() as stack:
        stack.enter_context(workspace.locked())
        # Hours may have passed since the plan was checked.
        inputs = Inputs(plan.inputs)
        plan = Plan.checked(plan.config_path, plan.config)
        workspace.sweep()
        stack.enter_context(logging_to_file(workspace.claim(names.LOG)))
        height, width = plan.shape
        log.info(
            f"{plan.config.name}: {width} × {height} px of {plan.source.pixel_size_um:g} µm "
            f"({', '.join(plan.source.roles)}), method {plan.config.segmentation.method}"
        )

        def start_executor() -> Executor:
            if plan.is_one_tile:
                log.info("The mosaic is a single tile, so it needs no workers")
                return InProcess()
            from pipeline.cluster.connect import connect

            return stack.enter_context(connect(plan.config.cluster, workspace.work))

        try:
            runner = Runner(workspace, start_executor)
            results = publish(*_find_objects(plan, inputs, runner))
        except BaseException as error:
            log.debug(f"The run ended early: {error if isinstance(error, UserError) else traceback.format_exc()}")
            raise
        log.debug("\n".join(["Results", *summary_lines(results)]))
        return results


def _find_objects(plan: Plan, inputs: Inputs, runner: Runner) -> tuple[RunFolder, Runner, Measured]:
    config, source, workspace = plan.config, plan.source, runner.workspace
    with runner.step("inputs"):
        fingerprints = inputs.fingerprints(runner)
    key = _begin(plan, fingerprints)
    pixels_key = mosaic.pixels_key(plan, fingerprints)
    try:
        pyramid = mosaic.build_pyramid(plan, pixels_key, runner)
        with runner.step("section"):
            section = mosaic.find_section(plan, pyramid, pixels_key, runner)
            level = min(sweep.level for sweep in plan.segmenter.passes) if plan.segmenter else section.level
            quantiles = mosaic.find_quantiles(pyramid, level, section, pixels_key, runner)
            if not source.zarr_in_place:
                ome_zarr.describe_channels(workspace.path / names.MOSAIC, source.roles, quantiles)
        with runner.step("segment"):
            if plan.segmenter:
                patches = Patches(pyramid, section, quantiles)
                found = segment(plan.segmenter, patches, config.tiling.tile_px, pixels_key, runner)
            else:
                found = read_tracing(plan, fingerprints[plan.inputs[-1]], runner)
    finally:
        if changed := inputs.changed():
            # The checkpoints bear the fingerprint of the old contents and may hold the new.
            for stage in ("mosaic", "pyramid", "section", "intensities", "threshold", "segment"):
                remove(workspace.work / stage)
            raise UserError(f"{changed} was changed during the run. Run the same command again once it is complete.")
    with runner.step("measure"):
        measured = measure_all(found.outlines, section, "measure", runner)
        OutlineFile(workspace.automatic_file).write(np.arange(1, len(measured.ranks) + 1), measured.outlines)

    warnings = [{"code": "image", "message": message} for message in source.warnings]
    if config.segmentation.mask == "auto" and source.include is None and not shows_epoxy(source.roles):
        message = (
            f"Epoxy cannot surely be told from rock in {', '.join(source.roles)} alone. Check the section's outline in "
            "the report; add a BSE, Mg or Si image, or outline the rock with image.include."
        )
        warnings.append({"code": "image", "message": message})
    warnings += [{"code": "segmentation", "message": message} for message in found.warnings]
    if not plan.segmenter and (lost := len(found.outlines.index) - len(measured.ranks)):
        message = f"{lost} of the traced outlines are left out: they repeat others, or cover no pixel of the image."
        warnings.append({"code": "segmentation", "message": message})
    description = _description(plan, key, fingerprints, section, quantiles)
    workspace.note(run=description | {"warnings": warnings, "detection_limit_um": found.detection_limit_um})
    return RunFolder(workspace.path), runner, measured


def _begin(plan: Plan, fingerprints: Mapping[Path, str]) -> str:
    """Sets aside results that these inputs and settings would not give. Returns the key that tells."""
    workspace = plan.workspace
    settings = plan.config.model_dump(mode="json", exclude={"cluster", "output", "tiling"})
    key = digest(__version__, settings, list(fingerprints.values()), plan.segmenter and plan.segmenter.fingerprint)
    if ((workspace.manifest() or {}).get("run") or {}).get("key") != key:
        workspace.set_results_aside()
        workspace.note(run=None, published=None)
    with workspace.publishing(names.CONFIG) as path:
        path.write_text(dump_config(plan.config), encoding="utf-8")
    return key


def _description(
    plan: Plan, key: str, fingerprints: Mapping[Path, str], section: mosaic.SectionFile, quantiles: np.ndarray
) -> dict[str, Any]:
    """All that ``RunFolder`` and ``publish`` need to know of the stages before them."""
    from pipeline.run.results import versions

    source, settings, segmenter = plan.source, plan.config.segmentation, plan.segmenter
    model = None
    if segmenter and settings.method == "network":
        model = {"file": settings.model and str(settings.model), "fingerprint": segmenter.fingerprint}
    return {
        "key": key,
        "name": plan.config.name,
        "height": source.height,
        "width": source.width,
        "pixel_size_um": source.pixel_size_um,
        "scale_source": source.scale_source,
        "roles": source.roles,
        "stretch": source.stretch,
        "in_place": source.zarr_in_place,
        "mask_level": section.level,
        "mask_key": section.key,
        "quantiles": quantiles.tolist(),
        "origin": "automatic" if segmenter else "traced",
        "provenance": {
            "versions": versions(),
            "inputs": [{"file": str(path), "sha256": sha256} for path, sha256 in fingerprints.items()],
            "model": model,
        },
    }
