# The cell of cell_antennas with two antennas, against the users' carrier offset.
set: {Q: 6, nu_max: [[20, 100, 200, 400, 600, 1200]], power_limit: slot, antennas: 2,
      timing_offset: 1e-6, snr_db: [10, 30], draws: 200, cfo_hz: [0, 100, 500, 1500, 3000]}
points:
  - {scheme: [iddma, itfma, ofdma]}
  - {scheme: [gb_delay, gb_doppler], scheme.G: 0}
figure: {x: cfo_hz}
