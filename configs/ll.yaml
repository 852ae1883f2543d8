# LL chondrites (ordinary): large, close-packed chondrules with little metal.
# Sphere-weighted diameters in Jacquet's compilation: 786 to 1299 µm.
# Copy this file to your images' folder, edit it, and give it to `chondro run`. All keys: docs/configuration.md.
name: My LL chondrite
classification: LL
image:
  channels:
    bse: bse.tif
    # mg: mg.tif    # X-ray maps of the same field help
    # fe: fe.tif
  # pixel_size_um: 4    # your own value, unless the image states it (see `chondro inspect bse.tif`)
output: runs/ll
segmentation:
  min_diameter_um: 60    # smaller objects are left out, and the statistics allow for that
