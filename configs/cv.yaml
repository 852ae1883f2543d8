# CV chondrites (carbonaceous): large chondrules among CAIs, which must not be counted.
# Sphere-weighted diameters in Jacquet's compilation: 691 to 1570 µm.
# Copy this file to your images' folder, edit it, and give it to `chondro run`. All keys: docs/configuration.md.
name: My CV chondrite
classification: CV
image:
  channels:
    bse: bse.tif
    # mg: mg.tif    # X-ray maps of the same field help; ca and al set CAIs apart
    # fe: fe.tif
  # pixel_size_um: 4    # your own value, unless the image states it (see `chondro inspect bse.tif`)
output: runs/cv
segmentation:
  min_diameter_um: 60    # smaller objects are left out, and the statistics allow for that
