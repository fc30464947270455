# Every family by its coded throughput, with pilots and a peak limit, at a low and a high speed.
# No scheme's spacing or pilots are tuned, and the order turns on both: see docs/verdict.md.
set:
  task: rank
  metric: throughput
  candidates: all
  Q: 6
  csi: pilot
  power_limit: peak
  carrier_hz: 4e9
  snr_db: [10, 30]
  draws: 200
points:
  - {speed_kmh: 30, pilot.slots: 3}
  # Five slots of 18 can follow this channel. They are the share of 5G's densest pilots, 4 of 14.
  - {speed_kmh: 500, pilot.slots: 5}
