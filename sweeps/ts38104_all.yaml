# All 55 rows of TS 38.104, 8.2, that have one layer. In the folder of ts38104, it adds only the rest.
include: [ts38104, ts38104_wide]
