# Sum SE against SNR for 9 users at 300 Hz, with rectangular and ideal pulses.
set: {Q: 9, nu_max: 300}
points:
  - {scheme: [iddma, itfma, gb_delay, gb_doppler]}
  - {scheme: [iddma, gb_delay, gb_doppler], pulse: ideal}
