# Zak-OTFS's filters beside IDDMA and OFDMA, as the Doppler shift rises.
set: {Q: 6, nu_max: [0, 600, 1200, 2400], receiver: [optimal, lmmse], snr_db: 30, draws: 100}
points:
  - {scheme: zak, scheme.filter: [sinc, gaussian_sinc, gaussian]}
  - {scheme: zak, scheme.filter: rrc, scheme.rolloff: 0.1}
  - {scheme: [iddma, ofdma]}
figure: {x: nu_max, one_per: receiver}
