# Sum SE against SNR for 6 users at 1200 Hz.
set: {Q: 6, nu_max: 1200}
points:
  - {scheme: [iddma, itfma, gb_delay, gb_doppler]}
