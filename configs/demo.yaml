# A simulated CV chondrite whose true sizes are in data_samples/section/truth.json. `make demo` runs this.
name: Simulated CV
image:
  path: ../data_samples/section/mosaic.ome.zarr    # states its own pixel size and channel
output: ../runs/demo
