# `otfsjax --help` explains every key.
defaults:
  - scheme: iddma
  - channel: etu
  - _self_

# docs/sync.py writes this part from the declarations. A null default depends on other settings.
task: simulate
cache_dir: auto
Q: null
M: 36
N: 18
delta_f: 15000.0
nu_max: null
speed_kmh: null
carrier_hz: null
cfo_hz: 0.0
timing_offset: 0.0
antennas: 1
antenna_correlation: 0.0
snr_db: null
power_db: 0.0
pulse: rect
power_limit: average
tx_power_dbm: null
noise_figure_db: null
draws: 1000
seed: 0
receiver: optimal
estimator: control_variates
target_stderr: null
quantiles:
- 0.05
- 0.5
precision: float64
device: auto
memory_gb: null
checkpoint_dir: auto
checkpoint_seconds: 60.0
objective: sum
candidates:
- iddma
- itfma
- gb_delay
- gb_doppler
- ofdma
metric: se
modulation: null
detector: lmmse
solver: auto
turbo_rounds: 0
target_errors: null
mcs: null
mcs_table: 1
code_rate: null
payload_bits: null
transmissions: 1
round_trip: 8
required:
  bler: null
  throughput: null
  limit_db: null
  label: null
csi: perfect
pilot:
  layout: auto
  guard: 1
  energy: 0.25
  slots: 3
amplifier:
  smoothness: 2.0
  min_aclr_db: 30.0
  backoff_db: null
over: power
optimizer:
  steps: 150
  draws_per_step: 20
  learning_rate: 1.0
eb_n0_db: null
# End of what it writes.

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
