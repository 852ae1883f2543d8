# EH chondrites (enstatite): close-packed pyroxene chondrules among metal and sulphide.
# Sphere-weighted diameters in Jacquet's compilation: 499 to 518 µm.
# Copy this file to your images' folder, edit it, and give it to `chondro run`. All keys: docs/configuration.md.
name: My EH chondrite
classification: EH
image:
  channels:
    bse: bse.tif
    # mg: mg.tif    # X-ray maps of the same field help
    # si: si.tif
  # pixel_size_um: 2    # your own value, unless the image states it (see `chondro inspect bse.tif`)
output: runs/eh
segmentation:
  min_diameter_um: 40    # smaller objects are left out, and the statistics allow for that
