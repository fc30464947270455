name: ped_b
