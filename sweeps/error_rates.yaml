# Bit error rates of the paper's four schemes and OFDMA, with known and with estimated channels.
set: {task: errors, Q: 6, nu_max: 600, snr_db: "0:3:30", draws: 400, csi: [perfect, pilot]}
points:
  - {scheme: [iddma, itfma]}
  - {scheme: [gb_delay, gb_doppler], scheme.G: 0}
  - {scheme: ofdma}
