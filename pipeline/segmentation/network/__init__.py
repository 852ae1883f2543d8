"""The default segmenter: a small network run over the pyramid, each level for its own band of sizes."""

from pipeline.segmentation.network.segmenter import NetworkSegmenter

__all__ = ["NetworkSegmenter"]
