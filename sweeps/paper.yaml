# Every figure of the paper. A point that several of them share is computed once.
include: [snr_q6, snr_q9, snr_q18, snr_600hz, snr_1200hz, doppler, users, maps]
