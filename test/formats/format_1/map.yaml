image: map.pgm
resolution: 4
origin: [-8, -6, 0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
