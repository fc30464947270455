# The pilots' layouts by coded throughput, with and without turbo rounds, at a low and a high speed.
set:
  task: errors
  Q: 4
  M: 48
  N: 14
  carrier_hz: 4e9
  speed_kmh: [30, 500]
  csi: pilot
  mcs: best
  turbo_rounds: [0, 3]
  snr_db: [8, 24]
  draws: 80
points:
  - {scheme: [ofdma, iddma, zak], pilot.layout: superimposed, pilot.energy: 0.2}
  - {scheme: ofdma, pilot.layout: dmrs, pilot.slots: 4}
  # The guard covers ETU's 5 us.
  - {scheme: [iddma, zak], pilot.guard: 2}
figure: {y: throughput, x: turbo_rounds, one_per: speed_kmh}
