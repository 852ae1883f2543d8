# CR chondrites (carbonaceous): large chondrules, rich in metal, in plenty of matrix.
# Sphere-weighted diameter in Jacquet's compilation: 1216 µm (Renazzo).
# Copy this file to your images' folder, edit it, and give it to `chondro run`. All keys: docs/configuration.md.
name: My CR chondrite
classification: CR
image:
  channels:
    bse: bse.tif
    # mg: mg.tif    # X-ray maps of the same field help; ca and al set CAIs apart
    # fe: fe.tif
  # pixel_size_um: 5    # your own value, unless the image states it (see `chondro inspect bse.tif`)
output: runs/cr
segmentation:
  min_diameter_um: 100    # smaller objects are left out, and the statistics allow for that
