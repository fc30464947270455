"""The waveform of Zak-OTFS, which is not on the TF grid."""
