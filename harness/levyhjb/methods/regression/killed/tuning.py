"""Limits and tuning constants of killed paths. A length is the state's typical move."""

# The levels. Each is simulated apart, so their changes must stand clear of their noise.
RATIO = 4  # of the steps of one level to those of the one before
MOST_STEPS = 2**15  # of the finest level; paths that have ended cost nothing
STEPS_IN_A_LIFE = 4  # of the coarsest level, which a path must take before it is likely to end
CONTROLLED_STEPS = 128  # of the middle level: a control is steep near an edge, and costly to hold

# How much is computed. Work is in units of about a nanosecond.
PATHS, REPLICATES = 4096, 6
PILOT_PATHS = 2048
USUAL_WORK, MOST_WORK = 1.2e10, 2e11  # with no tolerance, and with one

# The fit.
UNITS = 16  # of the network, which each refinement doubles, as it does the training states
MOST_REFINEMENTS, MOST_WEIGHTS = 2, 2000  # a fit costs the square of its weights for each state
MOST_DIMENSIONS = 64  # in which the smallest network has about that many
STATES_PER_PATH, MOST_STATES = 4, 2**17  # training states, for each path of a replicate; at first
WIDTHS = (0.4, 1.2)  # of the boundary layers at first; tanh(z / 1.2) is near a survival chance
ITERATIONS = 12  # of Levenberg and Marquardt's method in one fit
LEAST_ROUNDS, MOST_ROUNDS = 3, 12  # of policy iteration
SETTLED = 0.8  # of the last round's variance, above which a fit has ceased to improve

# The error estimate.
SLOWEST = 1.25  # the least factor by which a change is taken to shrink from level to level
