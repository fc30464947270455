# Who owns which cell, on small grids.
maps:
  - {scheme: iddma, M: 8, N: 8, Q: 4, domain: [dd, tf]}
  - {scheme: itfma, M: 8, N: 8, Q: 4, domain: tf}
  - {scheme: [gb_delay, gb_doppler], M: 9, N: 9, Q: 3, scheme.G: 2}
