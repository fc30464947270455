# How IDDMA and ITFMA bear a rising Doppler shift.
set: {Q: 6}
points:
  - {scheme: [iddma, itfma], nu_max: [0, 300, 600, 1200]}
