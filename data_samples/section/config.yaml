# chondro simulate --group CV --size-px 1280 --pixel-size-um 15.0 --seed 1 --channels bse
name: Simulated CV
image:
  path: mosaic.ome.zarr
  pixel_size_um: 15.0
output: run
