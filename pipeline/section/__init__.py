"""Which part of the frame is rock, and what its edge means for the objects in it."""

from pipeline.section.edges import Section, mask_level

__all__ = ["Section", "mask_level"]
