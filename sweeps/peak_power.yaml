# The peak power of every family on the paper's grid, without pilots.
set: {task: papr, Q: 6, draws: 3000, modulation: [qpsk, 16qam]}
points:
  - {scheme: [dft_s_ofdm, ofdma, cp_otfs, afdm, iddma, itfma, zak]}
  - {scheme: [gb_doppler, gb_delay], scheme.G: 0}
figure: {one_per: modulation}
