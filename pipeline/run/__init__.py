"""From a config to a finished run's folder. ``whole`` strings the stages together."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pipeline.run_folder import RunFolder


def refresh(folder: "RunFolder") -> None:
    """Takes the user's corrections up into the table, labels, exports, results and report, without segmenting."""
    from pipeline.cluster.tasks import InProcess
    from pipeline.run.publish import publish
    from pipeline.run.runner import Runner
    from pipeline.run_folder import RunFolder

    with folder.workspace.locked():
        folder.workspace.check()
        publish(RunFolder(folder.path), Runner(folder.workspace, InProcess))
