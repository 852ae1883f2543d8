# EL chondrites (enstatite): close-packed pyroxene chondrules among metal and sulphide.
# Sphere-weighted diameters in Jacquet's compilation: 830 to 1032 µm.
# Copy this file to your images' folder, edit it, and give it to `chondro run`. All keys: docs/configuration.md.
name: My EL chondrite
classification: EL
image:
  channels:
    bse: bse.tif
    # mg: mg.tif    # X-ray maps of the same field help
    # si: si.tif
  # pixel_size_um: 4    # your own value, unless the image states it (see `chondro inspect bse.tif`)
output: runs/el
segmentation:
  min_diameter_um: 60    # smaller objects are left out, and the statistics allow for that
