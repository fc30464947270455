# `otfsjax --help` explains every key.
defaults:
  - scheme: iddma
  - channel: etu
  - _self_

task: simulate

Q: null  # from the factors or the map, else 6
M: 36
N: 18
delta_f: 15000.0

nu_max: null  # 300 Hz, unless speed_kmh and carrier_hz are given
speed_kmh: null
carrier_hz: null
power_db: 0.0
pulse: rect
receiver: optimal
snr_db: null  # -10:2:30, or 20 for task=optimize

draws: 1000
seed: 0
target_stderr: null
estimator: control_variates
quantiles: null  # 0.05 and 0.5

objective: sum
over: power
optimizer:
  steps: 150
  draws_per_step: 20
  learning_rate: 1.0

precision: float64
device: auto
memory_gb: null  # 80% of what is free
cache_dir: auto

hydra:
  job:
    name: otfsjax
  sweep:
    subdir: jobs/${hydra.job.num}
  # Libraries that log at INFO, such as the PDF font subsetter, stay quiet.
  hydra_logging:
    root:
      level: WARNING
    loggers:
      hydra:
        level: INFO
      hydra_plugins:
        level: INFO
  job_logging:
    formatters:
      bare:
        format: "%(message)s"
    handlers:
      console:
        formatter: bare
      file:
        encoding: utf-8
    root:
      level: WARNING
    loggers:
      otfsjax:
        level: INFO
