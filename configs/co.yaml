# CO chondrites (carbonaceous): small chondrules in plenty of matrix.
# Sphere-weighted diameters in Jacquet's compilation: 140 to 353 µm.
# Copy this file to your images' folder, edit it, and give it to `chondro run`. All keys: docs/configuration.md.
name: My CO chondrite
classification: CO
image:
  channels:
    bse: bse.tif
    # mg: mg.tif    # X-ray maps of the same field help; ca and al set CAIs apart
    # fe: fe.tif
  # pixel_size_um: 1    # your own value, unless the image states it (see `chondro inspect bse.tif`)
output: runs/co
segmentation:
  min_diameter_um: 20    # smaller objects are left out, and the statistics allow for that
