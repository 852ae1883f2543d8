# CM chondrites (carbonaceous): small chondrules in much matrix, often with dust rims.
# Sphere-weighted diameters in Jacquet's compilation: 161 to 407 µm.
# Copy this file to your images' folder, edit it, and give it to `chondro run`. All keys: docs/configuration.md.
name: My CM chondrite
classification: CM
image:
  channels:
    bse: bse.tif
    # mg: mg.tif    # X-ray maps of the same field help; ca and al set CAIs apart
    # fe: fe.tif
  # pixel_size_um: 1    # your own value, unless the image states it (see `chondro inspect bse.tif`)
output: runs/cm
segmentation:
  min_diameter_um: 20    # smaller objects are left out, and the statistics allow for that
