name: ofdma
cp: null  # seconds; 144/2048 of a slot if unset
