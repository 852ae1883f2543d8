"""Mosaics that come as a folder of positioned tiles."""
