# SE per user against the number of users.
set: {Q: [6, 9, 12, 18], nu_max: 600, snr_db: 23}
points:
  - {scheme: [iddma, itfma, gb_delay, gb_doppler]}
  - {scheme: iddma, pulse: ideal}
figure: {x: Q, y: per_ut_se}
