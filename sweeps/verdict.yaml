# Every family by its coded throughput, with pilots and a peak limit, at a low and a high speed.
set:
  task: rank
  metric: throughput
  candidates: all
  Q: 6
  csi: pilot
  power_limit: peak
  carrier_hz: 4e9
  snr_db: [20, 35]
  draws: 200
points:
  - {speed_kmh: [30, 500]}
