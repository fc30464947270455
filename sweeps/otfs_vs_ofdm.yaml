# One user's bit error rate under OTFS and OFDM, with a known channel and with pilots.
set:
  task: errors
  M: 128
  N: 32
  channel: eva
  carrier_hz: 4e9
  detector: oamp
  eb_n0_db: "0:4:20"
  draws: 200
  target_errors: 60
points:
  - {scheme: [otfs, ofdm], speed_kmh: [30, 120, 500]}
  # The guard covers EVA's 2.5 us. It costs as many cells as three slots of pilots do.
  - {scheme: otfs, speed_kmh: [30, 120, 500], csi: pilot, pilot.guard: 5}
  - {scheme: ofdm, speed_kmh: [30, 120, 500], csi: pilot, pilot.slots: 3}
  # Enough slots to sample the fastest channel.
  - {scheme: ofdm, speed_kmh: 500, csi: pilot, pilot.slots: 11}
figure: {one_per: csi}
