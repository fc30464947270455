name: veh_b
