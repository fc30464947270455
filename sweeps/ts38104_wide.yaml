# The other 39 rows with one layer: more than 25 resource blocks, or 8 antennas. Their frames are
# larger and fade less, so they take fewer draws.
set:
  task: errors
  scheme: ofdm
  Q: 1
  N: 14
  channel.rays: 20
  csi: pilot
  pilot.layout: dmrs
  pilot.slots: 2
  detector: one_tap
  transmissions: 4
  required.throughput: 0.7
  draws: 100
figure: {title: "TS 38.104, 8.2: 70% of the most throughput"}
points:
  # Table 8.2.1.2-2
  - {required.label: "G-FR1-A3-9, 2 antennas", required.limit_db: -2.5, M: 624, delta_f: 15e3, antennas: 2, channel: tdlb100, nu_max: 400, mcs: 2}
  - {required.label: "G-FR1-A4-9, 2 antennas", required.limit_db: 10.2, M: 624, delta_f: 15e3, antennas: 2, channel: tdlc300, nu_max: 100, mcs: 16}
  - {required.label: "G-FR1-A5-9, 2 antennas", required.limit_db: 12.2, M: 624, delta_f: 15e3, antennas: 2, channel: tdla30, nu_max: 10, mcs: 20}
  - {required.label: "G-FR1-A3-9, 4 antennas", required.limit_db: -6.0, M: 624, delta_f: 15e3, antennas: 4, channel: tdlb100, nu_max: 400, mcs: 2}
  - {required.label: "G-FR1-A4-9, 4 antennas", required.limit_db: 6.3, M: 624, delta_f: 15e3, antennas: 4, channel: tdlc300, nu_max: 100, mcs: 16}
  - {required.label: "G-FR1-A5-9, 4 antennas", required.limit_db: 8.6, M: 624, delta_f: 15e3, antennas: 4, channel: tdla30, nu_max: 10, mcs: 20}
  # Table 8.2.1.2-3
  - {required.label: "G-FR1-A3-10, 2 antennas", required.limit_db: -2.1, M: 1272, delta_f: 15e3, antennas: 2, channel: tdlb100, nu_max: 400, mcs: 2}
  - {required.label: "G-FR1-A4-10, 2 antennas", required.limit_db: 10.0, M: 1272, delta_f: 15e3, antennas: 2, channel: tdlc300, nu_max: 100, mcs: 16}
  - {required.label: "G-FR1-A5-10, 2 antennas", required.limit_db: 12.4, M: 1272, delta_f: 15e3, antennas: 2, channel: tdla30, nu_max: 10, mcs: 20}
  - {required.label: "G-FR1-A3-10, 4 antennas", required.limit_db: -5.5, M: 1272, delta_f: 15e3, antennas: 4, channel: tdlb100, nu_max: 400, mcs: 2}
  - {required.label: "G-FR1-A4-10, 4 antennas", required.limit_db: 6.2, M: 1272, delta_f: 15e3, antennas: 4, channel: tdlc300, nu_max: 100, mcs: 16}
  - {required.label: "G-FR1-A5-10, 4 antennas", required.limit_db: 8.6, M: 1272, delta_f: 15e3, antennas: 4, channel: tdla30, nu_max: 10, mcs: 20}
  - {required.label: "G-FR1-A3-10, 8 antennas", required.limit_db: -8.5, M: 1272, delta_f: 15e3, antennas: 8, channel: tdlb100, nu_max: 400, mcs: 2}
  - {required.label: "G-FR1-A4-10, 8 antennas", required.limit_db: 3.0, M: 1272, delta_f: 15e3, antennas: 8, channel: tdlc300, nu_max: 100, mcs: 16}
  - {required.label: "G-FR1-A5-10, 8 antennas", required.limit_db: 5.5, M: 1272, delta_f: 15e3, antennas: 8, channel: tdla30, nu_max: 10, mcs: 20}
  # Table 8.2.1.2-5
  - {required.label: "G-FR1-A3-12, 2 antennas", required.limit_db: -2.9, M: 612, delta_f: 30e3, antennas: 2, channel: tdlb100, nu_max: 400, mcs: 2}
  - {required.label: "G-FR1-A4-12, 2 antennas", required.limit_db: 10.2, M: 612, delta_f: 30e3, antennas: 2, channel: tdlc300, nu_max: 100, mcs: 16}
  - {required.label: "G-FR1-A5-12, 2 antennas", required.limit_db: 12.5, M: 612, delta_f: 30e3, antennas: 2, channel: tdla30, nu_max: 10, mcs: 20}
  - {required.label: "G-FR1-A3-12, 4 antennas", required.limit_db: -6.0, M: 612, delta_f: 30e3, antennas: 4, channel: tdlb100, nu_max: 400, mcs: 2}
  - {required.label: "G-FR1-A4-12, 4 antennas", required.limit_db: 6.4, M: 612, delta_f: 30e3, antennas: 4, channel: tdlc300, nu_max: 100, mcs: 16}
  - {required.label: "G-FR1-A5-12, 4 antennas", required.limit_db: 8.6, M: 612, delta_f: 30e3, antennas: 4, channel: tdla30, nu_max: 10, mcs: 20}
  # Table 8.2.1.2-6
  - {required.label: "G-FR1-A3-13, 2 antennas", required.limit_db: -2.5, M: 1272, delta_f: 30e3, antennas: 2, channel: tdlb100, nu_max: 400, mcs: 2}
  - {required.label: "G-FR1-A4-13, 2 antennas", required.limit_db: 10.0, M: 1272, delta_f: 30e3, antennas: 2, channel: tdlc300, nu_max: 100, mcs: 16}
  - {required.label: "G-FR1-A5-13, 2 antennas", required.limit_db: 12.4, M: 1272, delta_f: 30e3, antennas: 2, channel: tdla30, nu_max: 10, mcs: 20}
  - {required.label: "G-FR1-A3-13, 4 antennas", required.limit_db: -5.8, M: 1272, delta_f: 30e3, antennas: 4, channel: tdlb100, nu_max: 400, mcs: 2}
  - {required.label: "G-FR1-A4-13, 4 antennas", required.limit_db: 6.3, M: 1272, delta_f: 30e3, antennas: 4, channel: tdlc300, nu_max: 100, mcs: 16}
  - {required.label: "G-FR1-A5-13, 4 antennas", required.limit_db: 8.5, M: 1272, delta_f: 30e3, antennas: 4, channel: tdla30, nu_max: 10, mcs: 20}
  - {required.label: "G-FR1-A5-13, 8 antennas", required.limit_db: 5.4, M: 1272, delta_f: 30e3, antennas: 8, channel: tdla30, nu_max: 10, mcs: 20}
  # Table 8.2.1.2-7
  - {required.label: "G-FR1-A3-14, 2 antennas", required.limit_db: -2.8, M: 3276, delta_f: 30e3, antennas: 2, channel: tdlb100, nu_max: 400, mcs: 2}
  - {required.label: "G-FR1-A4-14, 2 antennas", required.limit_db: 10.2, M: 3276, delta_f: 30e3, antennas: 2, channel: tdlc300, nu_max: 100, mcs: 16}
  - {required.label: "G-FR1-A5-14, 2 antennas", required.limit_db: 13.0, M: 3276, delta_f: 30e3, antennas: 2, channel: tdla30, nu_max: 10, mcs: 20}
  - {required.label: "G-FR1-A3-14, 4 antennas", required.limit_db: -5.8, M: 3276, delta_f: 30e3, antennas: 4, channel: tdlb100, nu_max: 400, mcs: 2}
  - {required.label: "G-FR1-A4-14, 4 antennas", required.limit_db: 6.5, M: 3276, delta_f: 30e3, antennas: 4, channel: tdlc300, nu_max: 100, mcs: 16}
  - {required.label: "G-FR1-A5-14, 4 antennas", required.limit_db: 9.0, M: 3276, delta_f: 30e3, antennas: 4, channel: tdla30, nu_max: 10, mcs: 20}
  - {required.label: "G-FR1-A3-14, 8 antennas", required.limit_db: -8.7, M: 3276, delta_f: 30e3, antennas: 8, channel: tdlb100, nu_max: 400, mcs: 2}
  - {required.label: "G-FR1-A4-14, 8 antennas", required.limit_db: 3.2, M: 3276, delta_f: 30e3, antennas: 8, channel: tdlc300, nu_max: 100, mcs: 16}
  - {required.label: "G-FR1-A5-14, 8 antennas", required.limit_db: 5.8, M: 3276, delta_f: 30e3, antennas: 8, channel: tdla30, nu_max: 10, mcs: 20}
  # Table 8.2.2.2-1
  - {required.label: "G-FR1-A3-31, 8 antennas", required.limit_db: -8.5, M: 300, delta_f: 15e3, antennas: 8, channel: tdlb100, nu_max: 400, mcs: 2, scheme: dft_s_ofdm, mcs_table: tp1}
  # Table 8.2.2.2-2
  - {required.label: "G-FR1-A3-32, 8 antennas", required.limit_db: -8.4, M: 288, delta_f: 30e3, antennas: 8, channel: tdlb100, nu_max: 400, mcs: 2, scheme: dft_s_ofdm, mcs_table: tp1}
