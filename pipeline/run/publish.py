"""From the automatic outlines and the user's corrections to the files that a run hands over."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from pipeline.cluster.tasks import Stage, Task
from pipeline.corrections import apply_corrections, corrections_fingerprint
from pipeline.object_table import Table, measured_columns, read_table, write_table
from pipeline.objects import Outline
from pipeline.outlines import write_geojson, write_roiset
from pipeline.raster import snap
from pipeline.run.labels import write_labels
from pipeline.run.measure import Measured, measure_all
from pipeline.run.mosaic import SectionFile
from pipeline.run.runner import Runner
from pipeline.run_folder import RunFolder
from pipeline.store import workspace as names
from pipeline.store.files import digest, replacing
from pipeline.store.packing import OutlineFile, PackedOutlines

_EXPORTED_COLUMNS = ("id", "area_um2", "diameter_um", "touches_edge", "included", "weight", "confidence")


def publish(folder: RunFolder, runner: Runner, automatic: Measured | None = None) -> dict[str, Any]:
    """Returns the results. ``automatic`` spares measuring again what the run has just measured."""
    from pipeline.report import write_report
    from pipeline.run.results import gather_results

    workspace = folder.workspace
    if automatic is None or corrections_fingerprint(folder):
        with runner.step("corrections"):
            ids, final = _corrected(folder, runner)
    else:
        ids, final = np.arange(1, len(automatic.ranks) + 1), automatic
    table = _table(folder, ids, final)
    chondrule_area_um2 = float(final.measures["area_on_section_px"].sum()) * folder.pixel_size_um**2
    key = digest(ids.tobytes(), final.outlines.index.tobytes(), folder.description["key"])
    if (workspace.manifest() or {}).get("published") != key:
        config_text = (workspace.path / names.CONFIG).read_bytes()
        workspace.set_results_aside()
        with workspace.publishing(names.CONFIG) as path:
            path.write_bytes(config_text)
    file = OutlineFile(workspace.final_file)
    file.write(ids, final.outlines)
    del final, automatic

    with runner.step("labels"):
        write_labels(file, folder.shape, folder.pixel_size_um, runner)
    with runner.step("exports"):
        with workspace.publishing(names.TABLE) as path:
            write_table(path, table)
        _export(folder, key, runner)
    with runner.step("stereology"):
        results = gather_results(folder, table, chondrule_area_um2)
        _write_results(results, runner)
        workspace.note(published=key)
    with runner.step("report"):
        workspace.claim(names.REPORT, names.FIGURES)
        write_report(folder)
    _write_results(results, runner)
    workspace.drop_earlier_results()
    return results


def _corrected(folder: RunFolder, runner: Runner) -> tuple[np.ndarray, Measured]:
    """What the user left alone keeps its id; the rest get new ones."""
    automatic = folder.automatic_outlines()
    id_of = {id(outline): number for number, outline in automatic.items()}
    outlines = [
        outline if id(outline) in id_of else replace(outline, geometry=snap(outline.geometry))
        for outline in apply_corrections(folder, list(automatic.values()))
    ]
    outlines = [outline for outline in outlines if not outline.geometry.is_empty]
    description = folder.description
    section = SectionFile(
        folder.workspace.section_file, description["mask_level"], folder.shape, description["mask_key"]
    )
    final = measure_all(PackedOutlines.of(outlines), section, "corrections", runner)
    ids = np.array([id_of.get(id(outline), 0) for outline in outlines], np.int64)
    ids[ids == 0] = len(automatic) + 1 + np.arange(np.count_nonzero(ids == 0))
    order = np.argsort(ids[final.ranks])
    return ids[final.ranks][order], final.take(order)


def _table(folder: RunFolder, ids: np.ndarray, final: Measured) -> Table:
    index = final.outlines.index
    columns = measured_columns(final.measures, index["confidence"], folder.pixel_size_um, folder.detection_limit_um)
    origin = np.where(index["reviewed"], "reviewed", folder.description["origin"])
    return {"id": ids, **columns, "origin": origin}


def _export(folder: RunFolder, key: str, runner: Runner) -> None:
    checkpoints, exports = runner.checkpoints("exports", key), (names.GEOJSON, names.ROISET)
    checkpoints.keep_only([])
    folder.workspace.claim(*exports)
    job = _Export(folder.path, tuple(folder.description["stretch"]))
    runner.run(
        Stage(job, checkpoints), [Task(name, name, name) for name in exports], here=not runner.has_started_executor
    )


@dataclass(frozen=True)
class _Export:
    folder: Path
    stretch: tuple[float, ...]
    """Exports are in the pixels of the user's file, so that they lie right on it."""

    def __call__(self, name: str) -> None:
        workspace = names.Workspace(self.folder)
        file = OutlineFile(workspace.final_file)
        outlines = iter(file) if self.stretch == (1, 1) else map(self._unstretched, file)
        with replacing(self.folder / name, workspace.work) as path:
            if name == names.ROISET:
                write_roiset(path, outlines, file.ids.tolist())
            else:
                table = read_table(self.folder / names.TABLE)
                rows = zip(*(table[column].tolist() for column in _EXPORTED_COLUMNS), strict=True)
                write_geojson(path, outlines, (dict(zip(_EXPORTED_COLUMNS, row, strict=True)) for row in rows))

    def _unstretched(self, outline: Outline) -> Outline:
        return Outline(shapely.transform(outline.geometry, lambda points: points / self.stretch[::-1]))


def _write_results(results: dict[str, Any], runner: Runner) -> None:
    if "inputs" in runner.seconds:  # a refresh keeps the times of the run that did the work
        account = {
            "stage_seconds": {title: round(seconds, 2) for title, seconds in runner.seconds.items()},
            "stage_tasks": {title: dict(counts) for title, counts in runner.tasks.items()},
        }
        runner.workspace.note(account=account)
    results["provenance"] |= (runner.workspace.manifest() or {}).get("account", {})
    with runner.workspace.publishing(names.RESULTS) as path:
        path.write_text(json.dumps(results, indent=1, allow_nan=False) + "\n", encoding="utf-8")
