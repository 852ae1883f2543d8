"""One meteorite's YAML file, read and checked before any work starts."""

from pipeline.config.loading import dump_config, load_config
from pipeline.config.schema import Config, SegmentationSettings, StereologySettings, ThresholdSettings, TilingSettings

__all__ = [
    "Config",
    "SegmentationSettings",
    "StereologySettings",
    "ThresholdSettings",
    "TilingSettings",
    "dump_config",
    "load_config",
]
