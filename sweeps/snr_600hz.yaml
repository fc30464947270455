# Sum SE against SNR for 6 users at 600 Hz.
set: {Q: 6, nu_max: 600}
points:
  - {scheme: [iddma, itfma, gb_delay, gb_doppler]}
