# 3GPP's requirements on a base station's uplink, TS 38.104, 8.2: the 16 rows with one layer, at most
# 25 resource blocks and at most 4 antennas. They come from public transcriptions: see docs/pusch.md.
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
  draws: 1000
figure: {title: "TS 38.104, 8.2: 70% of the most throughput"}
points:
  # Table 8.2.1.2-1
  - {required.label: "G-FR1-A3-8, 2 antennas", required.limit_db: -2.3, M: 300, delta_f: 15e3, antennas: 2, channel: tdlb100, nu_max: 400, mcs: 2}
  - {required.label: "G-FR1-A4-8, 2 antennas", required.limit_db: 10.1, M: 300, delta_f: 15e3, antennas: 2, channel: tdlc300, nu_max: 100, mcs: 16}
  - {required.label: "G-FR1-A5-8, 2 antennas", required.limit_db: 12.3, M: 300, delta_f: 15e3, antennas: 2, channel: tdla30, nu_max: 10, mcs: 20}
  - {required.label: "G-FR1-A3-8, 4 antennas", required.limit_db: -5.8, M: 300, delta_f: 15e3, antennas: 4, channel: tdlb100, nu_max: 400, mcs: 2}
  - {required.label: "G-FR1-A4-8, 4 antennas", required.limit_db: 6.2, M: 300, delta_f: 15e3, antennas: 4, channel: tdlc300, nu_max: 100, mcs: 16}
  - {required.label: "G-FR1-A5-8, 4 antennas", required.limit_db: 8.8, M: 300, delta_f: 15e3, antennas: 4, channel: tdla30, nu_max: 10, mcs: 20}
  # Table 8.2.1.2-4
  - {required.label: "G-FR1-A3-11, 2 antennas", required.limit_db: -2.3, M: 288, delta_f: 30e3, antennas: 2, channel: tdlb100, nu_max: 400, mcs: 2}
  - {required.label: "G-FR1-A4-11, 2 antennas", required.limit_db: 10.2, M: 288, delta_f: 30e3, antennas: 2, channel: tdlc300, nu_max: 100, mcs: 16}
  - {required.label: "G-FR1-A5-11, 2 antennas", required.limit_db: 12.8, M: 288, delta_f: 30e3, antennas: 2, channel: tdla30, nu_max: 10, mcs: 20}
  - {required.label: "G-FR1-A3-11, 4 antennas", required.limit_db: -5.6, M: 288, delta_f: 30e3, antennas: 4, channel: tdlb100, nu_max: 400, mcs: 2}
  - {required.label: "G-FR1-A4-11, 4 antennas", required.limit_db: 6.4, M: 288, delta_f: 30e3, antennas: 4, channel: tdlc300, nu_max: 100, mcs: 16}
  - {required.label: "G-FR1-A5-11, 4 antennas", required.limit_db: 8.6, M: 288, delta_f: 30e3, antennas: 4, channel: tdla30, nu_max: 10, mcs: 20}
  # Table 8.2.2.2-1
  - {required.label: "G-FR1-A3-31, 2 antennas", required.limit_db: -2.4, M: 300, delta_f: 15e3, antennas: 2, channel: tdlb100, nu_max: 400, mcs: 2, scheme: dft_s_ofdm, mcs_table: tp1}
  - {required.label: "G-FR1-A3-31, 4 antennas", required.limit_db: -5.7, M: 300, delta_f: 15e3, antennas: 4, channel: tdlb100, nu_max: 400, mcs: 2, scheme: dft_s_ofdm, mcs_table: tp1}
  # Table 8.2.2.2-2
  - {required.label: "G-FR1-A3-32, 2 antennas", required.limit_db: -2.5, M: 288, delta_f: 30e3, antennas: 2, channel: tdlb100, nu_max: 400, mcs: 2, scheme: dft_s_ofdm, mcs_table: tp1}
  - {required.label: "G-FR1-A3-32, 4 antennas", required.limit_db: -5.7, M: 288, delta_f: 30e3, antennas: 4, channel: tdlb100, nu_max: 400, mcs: 2, scheme: dft_s_ofdm, mcs_table: tp1}
