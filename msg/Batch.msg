# One vector or two for each of the n robots of a batch, in the order of that node's `robots` parameter.
# As a state it has positions and velocities; as a command, accelerations. SI units, world frame.

builtin_interfaces/Time stamp
float64[] positions      # (n, 3)
float64[] velocities     # (n, 3)
float64[] accelerations  # (n, 3)
