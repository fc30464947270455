name: veh_a
