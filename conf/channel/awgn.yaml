name: awgn
