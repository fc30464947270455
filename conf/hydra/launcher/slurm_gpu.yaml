# hydra/launcher=slurm_gpu: one SLURM job for each point, with one GPU. Needs the submitit extra.
# Name your cluster's partition with hydra.launcher.partition=...
defaults:
  - submitit_slurm

gres: gpu:1
cpus_per_task: 2
mem_gb: 8
timeout_min: 60
array_parallelism: 16
