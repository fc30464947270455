# OTFS against OFDMA as the speed rises, under each receiver.
set: {Q: 6, carrier_hz: 4e9, speed_kmh: [0, 125, 250, 375, 500], snr_db: 20, draws: 400}
points:
  - {scheme: [iddma, itfma, ofdma], receiver: [optimal, lmmse, joint]}
  - {scheme: ofdma, receiver: one_tap}
figure: {x: speed_kmh, one_per: receiver}
