# Six handsets at their power limit, from a walk to a train, against the number of antennas.
set: {Q: 6, nu_max: [[20, 100, 200, 400, 600, 1200]], power_limit: slot, cfo_hz: 100,
      timing_offset: 1e-6, snr_db: [10, 30], draws: 200, antennas: [1, 2, 4]}
points:
  - {scheme: [iddma, itfma, ofdma]}
  - {scheme: [gb_delay, gb_doppler], scheme.G: 0}
figure: {x: antennas}
