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
