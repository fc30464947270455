name: afdm
slope: 3
c2: 0.0
