"""The SNR at which a coded link reaches a target."""
