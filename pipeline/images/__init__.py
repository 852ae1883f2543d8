"""Image files in, one calibrated mosaic out. ``files.open_image`` and ``mosaic.open_mosaic`` are the ways in."""
