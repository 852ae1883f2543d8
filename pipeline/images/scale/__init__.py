"""Pixel sizes and data bars, as instruments and programs record them."""
