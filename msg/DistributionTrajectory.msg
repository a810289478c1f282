# What DHDS found for one clique, at the knots of S segments. It is a draft until the policies of its attempt appear.
# SI units, world frame. A state is position then velocity. Arrays are flattened row by row.

uint64 attempt         # Brief.attempt
int32 clique
uint8 dimension        # D: 2 or 3
float64[] times        # (S+1) seconds from the start
float64[] means        # (S+1, 2D); the acceleration is constant between knots
float64[] covariances  # (S+1, D, D) of position; linear between knots
float64[] radii        # (S+1) of the ball that the members must stay in, m
float64[] points       # (3, S+2) the mean's spline control points, m
float64[] controls     # (level, S, D) from level 1 down to this clique: each one's acceleration relative to its parent's
