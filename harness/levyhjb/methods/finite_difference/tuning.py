"""The limits and tuning constants of finite differences. A spread is the state's typical move."""

BUDGET = 1e8  # the work of one run: nodes × steps × a weight for controls and marks
MOST_ENTRIES, NODE_ENTRIES = 3e7, 100  # numbers in one run's largest table; the least for a node
MOST_BREAKS = 256  # times at which the coefficients jump
MARKS_PER_NODE = 10  # that cost as much as a node's own stencil, on a line

# The error estimate. At a free boundary the error is K·d² at distance d from a node, so at most
# Kh²/4, and three shifts spread it by at least Kh²/9. A misplaced step needs less than this ratio.
ALIGNMENT = 9 / 4
ON_A_NODE = 1e-3  # of a cell; a breakpoint that is nearer adds no irregular error worth measuring
DOMAIN_SAFETY = 2.0  # on the change that a wider domain makes
ITERATION = 1 / 50  # of the tolerance, for each axis, that policy iteration may leave
RELATIVE = 0.95  # of a relative tolerance, since the value that it refers to is still moving
NEIGHBOURS = 1 / 8  # spreads from the targets, where states are watched too

# The domain.
WIDENING = 1.5  # the least factor from one margin to the next
FARTHEST = (32, 8, 3, WIDENING)  # times the next margin, tried in turn, for the rarest jumps
RARE = 1e-3  # of the tolerance over the payoff: the expected number of jumps that need no domain
POWER_TAIL = 30  # times that number, and the length: a tail that goes on so far has no end to seek
READABLE = 0.6  # of the way from the targets to the ends, which the guess beyond them disturbs

# Pilot runs balance the mesh against the step, unless the fewest levels will reach the tolerance.
BASE = 8  # steps of the coarsest run
REACH, REACH_IRREGULAR = 50, 8  # by which those levels cut an error; and at a free boundary
RESOLVED = 0.1  # of the value: pilots that change by less show the true ratio of their errors
BALANCED = 1 / 3, 12  # the mesh's change over the step's, which costs less to cut
ALONG = 1 / 8  # of the largest change by axis: an axis with less is not refined
BALANCINGS = 12
COURANT = 1 / 2  # cells in a step, up to which BDF2 keeps upwind differences monotone

# The first mesh.
LEAST_SPREAD = 1 / 8  # of the drift's travel, and of the root mean square of the jumps
FIRST_NODES, FIRST_NODES_ACROSS = 2000, 48  # the most on a line, and across the core in the plane
LEAST_CELLS = 8, 6  # in a margin, on a line and in the plane
CLOSEST = 8  # times finer it may be made, to have nodes on two breakpoints
LIVES = 4  # discount × horizon, from which discounting halves the distance that matters
MOST_STRETCH = 100  # of a line's cells at the first margin, where the volatility nearly vanishes
STRETCH, GRADED_MARGIN, EVEN_PART = 6.0, 4.5, 2.5  # of the plane's outer cells; and two in spreads
CROSS_ROOM, HOPELESS_CROSS = 0.85, 0.8  # of the stretch that a monotone stencil allows
FAR_JUMPS, MANY_FAR_JUMPS = 6, 1e-3  # spreads, and a count: oscillations then forbid grading

# The spacing of marks in cells, on a line and in the plane.
GATHERED, CONVOLVED = (8, 12), (1.5, 3)  # if sizes depend on x, and if an FFT sums them
SHORT_JUMP = 0.75  # cells, from which a jump begins to land, and within which it is a diffusion
ANCHORS, ROUGH_ANCHORS = 8, 5  # controls at which a line's jumps are summed; to see which matter
