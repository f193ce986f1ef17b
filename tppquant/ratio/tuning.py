"""The envelope method's numbers that were set by trial, on simulated seeds 1 to 3 and the real runs.

Heights are in noise floors. Physical and mathematical constants, and guards against dividing by zero, stay where
they are used.
"""

# The cells and their chain. The pace is the time from scan to scan, in peak sigmas.
FLOOR_VARIANCE = 1 / 16  # instruments set their threshold about four standard deviations above the noise
LEAST_PACE, MOST_PACE = 0.02, 1.5
ENTER_RATE, LEAVE_RATE = 0.09, 0.2  # times the pace: the chance that a foreign ion comes, and that it goes
STEP_VARIANCE, STEP_VARIANCE_RATE = 0.04, 3  # of a foreign ion's log height between scans; the rate times pace squared
ENTERS_FAINT, ENTERS_TALL = 0.7, 0.02  # the weights of a new one's coming in from the noise, and at any height
RENEWAL = 0.01  # the chance that one foreign ion takes over from another
RENEWAL_IN_GAP = 0.2  # and that it does so in a scan without a peak
WANDERING = 0.003  # of a foreign ion's distance, for each scan, as a share of a new one's variance
UNSURE_SHARE = 0.03  # the variance of a foreign ion's share s of a cell, over s (1 - s)
DROPOUT = 0.02  # the chance that a peak well above the floor is missing all the same
STRAYING_DIVISOR, MOST_STRAYING = 12, 0.3  # of the chance that a weak peak's centroid falls out of reach
SPIKE = 0.005  # the chance of a stray peak that lasts one scan
DAMAGED = 1e-4  # of a peak of any height and mass: bounds what one cell can cost
FOREIGN_MISSING = 0.1  # that a foreign trace skips a scan
SWALLOWED = 0.3  # that a distant foreign peak drags the common centroid out of reach
MISSING_DEPTH_SDS = 0.6  # how far under the floor a missing peak is taken to be
ROUGH_CV, ROUGH_TRUST = 0.3, 20  # how far a first guess is from the cells; how much less readily it calls them foreign

# Priors, each a Student's t.
HEIGHT_FREEDOM = 4.0  # degrees of freedom for shapes and heights
MASS_FREEDOM = 24.0  # a wrong mass is the best sign of another ion, so it is hardly forgiven
DOMINANCE = 6.0  # the power of the peptide's share of the signal at its precursor's time
TAILING_SD, LEAST_LINGERING_SD = 0.15, 0.02  # between the peptides of a run
HUMP_SIGMAS, HUMP_SD_SIGMAS = 3.0, 1.5  # how far a second hump is from the first, to either side
HUMP_LOG_HEIGHT, HUMP_HEIGHT_SD, HUMP_WIDTH_SD = -0.7, 1.2, 0.25  # in logs, over the first hump's
HUMP_RATIO_SD, HUMP_RATIO_FREEDOM = 0.2, 1.0  # a shoulder has the peptide's own ratio, and an isomer any

# The search. Slack loosens the noise while a fit is rough.
START_SLACK = (1.0, 2.0, 0.25, 1.0)  # of the low, the high, the late and the early start
START_ROUNDS = (4, 5, 4, 5)  # and their rounds of fitting
QUICK_ROUNDS, LAST_ROUNDS = 5, 3  # those of a search with one start, and those after the grid of amounts
HUMP_SLACK, HUMP_ROUNDS = 1.5, 8  # of every start with two humps
LATE_SIGMAS, EARLY_SIGMAS = 1.4, -3.0  # where these starts put the apex; DDA mostly picks an ion on the rise
LONG_TAILS = 0.25  # the lingering from which the early start is tried
SLACK_KEPT, LEAST_SLACK = 0.25, 0.1  # the share that is left after a round, and from where none is
ROUGH_SCAN_CV, ROUGH_TILT_SD, ROUGH_ISOTOPE_CV = 0.2, 0.1, 0.03  # what a slack of 1 adds to the run's
MAIN_SHARE, LIMITING_SHARE = 0.2, 0.25  # of a channel's tallest isotope: for another to be read, and to limit it
GUESSED_FLOORS = 0.6  # the height that a first guess gives to a missing peak
USUAL_DOUBT, BOUND_DOUBT = 0.1, 0.5  # how much of a neighbour's fit may be the peptide's: in a guess, and in a bound
GRID_MARGIN, GRID_SPAN = 1.5, 50  # the grid's top amount over all that the cells allow, and over its lowest
GRID_BOTTOM, GRID_TOP = 0.35, 2  # the least that its two ends are, in a channel's tallest isotope
LARGEST_STEP_SIGMAS, LARGEST_LOG_STEP = 0.6, 0.7  # of the shape and of an amount: how far the linearisation holds
HOLD = 0.25  # the precision of a log amount without clean cells, which keeps it where it is
LEAST_APART_SIGMAS = 1.2  # closer humps are one peak
NARROWEST, WIDEST = 5, 8  # the factors by which a peak's width can differ from the run's
TAILING_RANGE, LINGERING_RANGE, HUMP_LOG_RANGE = (-0.5, 1.0), (0.0, 3.0), (-4.0, 3.0)  # what a shape can be
TILT_RANGE, COLUMN_ERROR_RANGE, SCAN_FACTOR_RANGE = (-0.4, 0.4), (-0.6, 1.0), (0.05, 20.0)  # and an envelope or a scan

# Which ions are fitted again.
QUICK_CLEAN_SHARE, QUICK_LOG_SD, QUICK_CHANGE = 0.7, 0.1, 0.08  # a quick fit stands if so clean, precise and still
SETTLED_SHARE = 0.9  # so clean a channel has nothing to gain from its neighbours' fits
HUMP_MISFIT = 0.18  # the share of the signal that lies off the shape, from which a second hump is tried
HUMP_COST = 8.0  # in log likelihood, for that hump's five or six terms

# Intervals and statuses.
HIDING = 0.1  # a known neighbour ten times as tall halves what a cell can tell
SEEN_SHARE, SURE_NEIGHBOUR = 0.25, 0.8  # a scan shows the ion if it is this share of a peak, less so much of neighbours
WINDOW_LEVEL = 0.03  # the reported window is where the fitted peak is above this share of its height
UNMODELLED_SD = 0.01  # of a log amount: what no number of cells averages away
CROWDED_VARIANCE = 4  # times the crowding: the share by which the fit's own variance is raised
UNSEEN_SD, BLURRED_SD, MOST_BLUR = 0.065, 2.0, 0.25  # times the crowding: for any peak, and by its mass's blur
EXTRAPOLATION_DOUBT = 0.8  # the share of a correction made by the fitted shape alone that enters the interval
OVERCONFIDENCE = 1.5  # the chain forgets all but the last cell, so it counts evidence more often than it should
LINEAR_SD = 0.6  # of a log amount: beyond this, the curvature at the fit no longer describes the likelihood
BOUND_DROP = 7.0  # an upper bound covers every amount whose log likelihood is this near the best
PARTNER_RANGE = 100.0  # a partner that is there is anywhere within this factor
SEEN_ABSENT, PARTNER_ABSENT = 0.05, 0.2  # the chance that the seen channel is absent; and another, until the run says
MOST_ABSENT, WIDEST_INTERVAL = 0.1, 12.0  # for an area: the chance that it is absent, and its interval's high over low
COVERED_CLEAN_SHARE, COVERED_BOUND = 0.3, 0.25  # it is not absent if less clean, with room for this much of its partner
PARTNER_CLEAN_SHARE = 0.5  # nor if its partner is less clean than this
LEAST_IN_RANGE, LEAST_RECORDED = 0.4, 0.25  # of a channel's envelope in the m/z range, and of its peak in the scans
