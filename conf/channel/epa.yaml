name: epa
