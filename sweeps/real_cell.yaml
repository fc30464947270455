# The schemes in a realistic cell: against the number of antennas, and against the carrier offset.
include: [cell_antennas, cell_offsets]
