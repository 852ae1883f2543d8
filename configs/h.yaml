# H chondrites (ordinary): close-packed chondrules among much metal.
# Sphere-weighted diameters in Jacquet's compilation: 416 to 974 µm.
# Copy this file to your images' folder, edit it, and give it to `chondro run`. All keys: docs/configuration.md.
name: My H chondrite
classification: H
image:
  channels:
    bse: bse.tif
    # mg: mg.tif    # X-ray maps of the same field help
    # fe: fe.tif
  # pixel_size_um: 2    # your own value, unless the image states it (see `chondro inspect bse.tif`)
output: runs/h
segmentation:
  min_diameter_um: 40    # smaller objects are left out, and the statistics allow for that
