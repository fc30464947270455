# Net gains over DFT-s-OFDM through the amplifier, at a low and a high rate and speed.
# Nothing is tuned in full: see docs/amplifier.md.
set:
  task: rank
  metric: required_snr
  required.bler: 0.1
  power_limit: amplifier
  candidates:
    - dft_s_ofdm
    - {scheme: dft_s_ofdm, shaping: 0.28, extension: 0.25}
    - ofdm
    - afdm
    # The amplifier would clip a DD pilot's spike.
    - {scheme: cp_otfs, pilot.layout: superimposed, pilot.energy: 0.15}
    - {scheme: zak, pilot.layout: superimposed, pilot.energy: 0.15}
  Q: 1
  M: 144
  N: 14
  delta_f: 30e3
  channel: tdlc300
  channel.rays: 20
  antennas: 2
  carrier_hz: 4e9
  speed_kmh: [30, 500]
  csi: pilot
  pilot.slots: 4
  draws: 400
points:
  - {modulation: qpsk, payload_bits: 1000}
  - {modulation: 16qam, payload_bits: 2800}
