"""Sections of known chondrule populations: a layout of outlines, painted with minerals, seen by an instrument."""
