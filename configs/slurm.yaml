# A large mosaic on a SLURM cluster. Run it on the login node: chondro run configs/slurm.yaml
# The image and the output must be on a disk that the nodes share. See docs/cluster.md.
name: Allende
image:
  channels: {bse: allende-bse.tif}
  pixel_size_um: 1
output: runs/allende
segmentation:
  min_diameter_um: 40
cluster:
  kind: slurm              # or pbs, sge, lsf
  workers: 16              # jobs of one core each, replaced as they end
  queue: normal
  walltime: "02:00:00"     # of each job; the run may last longer
  memory_gb: 4
  # account: my-project
  # interface: ib0         # the network on which the nodes reach the login node
  # directives: [--qos=short]
  # setup: [module load python/3.11]
