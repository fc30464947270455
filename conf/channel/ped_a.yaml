name: ped_a
