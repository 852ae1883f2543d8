# L chondrites (ordinary): close-packed chondrules with little matrix.
# Sphere-weighted diameters in Jacquet's compilation: 740 to 997 µm.
# Copy this file to your images' folder, edit it, and give it to `chondro run`. All keys: docs/configuration.md.
name: My L chondrite
classification: L
image:
  channels:
    bse: bse.tif
    # mg: mg.tif    # X-ray maps of the same field help
    # fe: fe.tif
  # pixel_size_um: 4    # your own value, unless the image states it (see `chondro inspect bse.tif`)
output: runs/l
segmentation:
  min_diameter_um: 60    # smaller objects are left out, and the statistics allow for that
