"""The envelope method's numbers that were set by trial, on simulated seeds 1 to 3 and the real runs.

Heights are in noise floors. Physical and mathematical constants, and mere guards, stay where they are used.
"""

from math import inf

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
START_ROUNDS, LAST_ROUNDS = (5, 5, 4, 5), 3  # their rounds of fitting, and those after the grid of amounts
HUMP_SLACK, HUMP_ROUNDS = 1.5, 8  # of every start with two humps
LATE_SIGMAS, EARLY_SIGMAS = 1.4, -3.0  # where these starts put the apex; DDA mostly picks an ion on the rise
LONG_TAILS = 0.25  # the lingering from which the early start is tried
SLACK_KEPT, LEAST_SLACK = 0.25, 0.1  # the share that is left after a round, and from where none is
ROUGH_SCAN_CV, ROUGH_TILT_SD, ROUGH_ISOTOPE_CV = 0.2, 0.1, 0.03  # what a slack of 1 adds to the run's
MAIN_SHARE, LIMITING_SHARE = 0.2, 0.25  # of a channel's tallest isotope: for another to be read, and to limit it
MISSING_FOR_APEX, MISSING_FOR_AMOUNT = 0.5, 0.6  # the height that these first guesses give to a missing peak
ANY_MASS, ON_MASS = 0.3, 0.7  # a scan's weight in guessing the apex, and what it gains by having the right mass
SMOOTHING_SIGMAS, NEARBY_SIGMAS = 1.5, 3  # how far that guess smooths the trace, and looks from the precursor
ADRIFT_SIGMAS = 0.4  # the doubt in a partner's time from which it is sought by itself
ROOM_LEADS = 21  # how many times the bound of such a partner is tried at
LEAST_OWN_SHARE = 0.1  # of an isotope that lighter channels seem to fill
HUMP_GUESS_RANGE, HUMP_GUESS_EXCESS = (-3.0, 2.0), 0.3  # of a second hump's log height; what the first's flank adds
HUMP_GUESS_RATIO, FIRST_HUMP_SHARE = 0.7, 0.8  # how much is believed of that hump's own ratio, and of the amounts
TALLER_HUMP = 0.6  # how much its log height counts for a hump's being the one that was picked
USUAL_DOUBT, BOUND_DOUBT = 0.1, 0.5  # how much of a neighbour's fit may be the peptide's: in a guess, and in a bound
GRID_MARGIN, GRID_SPAN = 1.5, 50  # the grid's top amount over all that the cells allow, and over its lowest
GRID_BOTTOM, GRID_TOP = 0.35, 2  # the least that its two ends are, in a channel's tallest isotope
LARGEST_STEP_SIGMAS, LARGEST_LOG_STEP, LARGEST_SCAN_STEP = 0.6, 0.7, 0.5  # of the shape, an amount, a scan's factor
WIDTH_SIGMAS, TAILING_SIGMAS, HEIGHT_SIGMAS = 2, 3, 0.7  # what a step of 1 in these terms counts for in the shape's
CHANGE_PER_SIGMA = 0.3  # and what a step of one sigma counts for beside the amounts' relative change
HOLD = 0.25  # the precision of a log amount without clean cells, which keeps it where it is
LEAST_APART_SIGMAS, LEAST_APART_WIDTH = 1.2, 0.8  # closer humps are one peak; the least sigma for that, of the run's
NARROWEST, WIDEST = 5, 8  # the factors by which a peak's width can differ from the run's
TAILING_RANGE, LINGERING_RANGE, HUMP_LOG_RANGE = (-1.0, 1.0), (0.0, 3.0), (-4.0, 3.0)  # what a shape can be
TILT_RANGE, COLUMN_ERROR_RANGE, SCAN_FACTOR_RANGE = (-0.4, 0.4), (-0.6, 1.0), (0.05, 20.0)  # and an envelope or a scan

# Which ions are fitted again.
QUICK_CLEAN_SHARE, QUICK_LOG_SD, QUICK_CHANGE = 0.7, 0.1, 0.08  # a quick fit stands if so clean, precise and still
PLAIN_CLEAN_SHARE, PLAIN_INTERFERENCE = 0.5, 0.6  # within these, a still and well-shaped fit needs no other start
PLAIN_GAIN = 2.0  # unless another amount on its grid has a log likelihood that is so much higher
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
LEAST_QUALITY = 0.1  # for a ratio: under it, one in four is twofold off and its interval no longer holds
COVERED_CLEAN_SHARE, COVERED_BOUND = 0.3, 0.25  # it is not absent if less clean, with room for this much of its partner
PARTNER_CLEAN_SHARE = 0.5  # nor if its partner is less clean than this
LEAST_IN_RANGE, LEAST_RECORDED = 0.4, 0.25  # of a channel's envelope in the m/z range, and of its peak in the scans

# Neighbours.
LEAST_TRACE = 0.4  # a weaker trace is lost in the noise
REACH_MERGES, INSIDE_MERGES = 1.5, 0.8  # in merging distances: a trace near a column, and one inside a cell's peak
SHARED_DOUBT = 2  # the factor on a trace's variance: the fit takes for independent what is one error in many cells
NOTABLE_CHANGE = 0.05  # in its neighbours, as a share of a channel's own height, for an ion to be fitted again
NOTABLE_NEIGHBOUR = 0.15  # the share of a cell that is a known neighbour's, for the evidence to mark it
POINTS_PER_PEAK, POINT_SD_PPM = 30, 3.0  # in a mobility frame: the scans that a peak spans, and a tall point's error
SHARED_APEX_WIDTHS, UNNOTICED_SHARE = 0.25, 0.1  # so near a neighbour of the same mass can leave a fit this clean
SHARED_MARGIN, MOST_SHARED = 1.8, 0.75  # on what it seems to put into a channel, and the most that is put down to it
EDGE_DOUBT_SDS = 0.25  # in where a neighbour's peak lies against the edge of a window

# Peaks and their charge states.
SAME_APEX_WIDTHS = 0.5  # fits whose apexes are nearer than this, in peak widths, are of one peak
PRECISE_LOG_SD = 0.05  # of an area that needs no look at other charge states
SURE_SOURCE = (0.2, 0.1)  # for such a state to count: its apex's distance in peak widths, and its least quality
COVERED_SOURCE = (0.8, 0.5)  # the same if the identified state is covered, and so has no apex
SOLID_LOG_SD = 0.45  # the largest error of an area at which a charge state counts without an identification
OVERRULING = 1.5  # how far above one state's bound another's area must be, to be taken for interference
SHARED_LOG_SD = 0.007  # of a channel's area: what more charge states do not average away

# Learning a run's model.
LEARNING_IONS = (120, 200, 400)  # fitted in each round
CALIBRATION_IONS, LABEL_IONS, QUICK_IONS, WIDTH_IONS = 2400, 800, 300, 150  # read by the estimates that come before
FEW_IONS = 500  # with fewer the noise is uncertain, and fits get twice the rounds
TOLERANCE_SDS, LEAST_TOLERANCE_PPM = 3.5, 4.0  # the tolerance, in standard deviations of a weak peak's mass error
DEUTERIUM_SD_WIDTHS = 0.04  # the spread of the lead for each deuterium, in peak widths, until the run says
LEAD_SD_WIDTHS, SEPARATE_SD_WIDTHS = 0.15, 0.4  # that of another label's lead, without and with `separate_elution`
CLEAR_HEIGHT, STRONG_HEIGHT = 2.5, 8  # of the cells that show the noise, and of those that show a scan's factor
TRACED_AMOUNT, EXCHANGED_AMOUNT = 10, 25  # of a channel that shows its lead, and of one that shows its 18O
WEAK_LOSS_BIAS = 0.05  # weak cells that lie high are set aside as foreign, which looks like a loss
WEAK_LOSS_SD = 0.25  # what is expected of that loss before the run has spoken
EMPTY_HEIGHT, TALLEST_STRAY = 0.05, 10  # of a cell that shows stray ions: fitted, and found; more is another peptide
STRAY_CELLS = 50  # imagined cells without any
DENSE_STRAYS = 0.5  # their mean height from which they count on other detectors too; crowding alone gives half
HIDDEN_FLICKER_SCANS = 1.4  # in a peak's width: with so few, the fitted shape takes up all of the spray's flicker
FEWEST_DRIFT_PAIRS, DRIFT_CHANCE_SDS = 200, 3  # of scans, to show a drifting spray; what chance could give
HIDDEN_DRIFT = 2.0  # the drift's effect on an area over what shows of it, since the fitted shapes take up the rest
SCAN_QUARTILE_SDS, TRACE_QUARTILE_SDS = 1.05, 1.25  # the upper quartile of the scans' errors, and of the traces'
TILT_SHRINKAGE, OFFSET_SHRINKAGE = 1.15, 1.2  # by which the fitted ones vary less than the true ones
# For each figure: how many observations its last value counts for, and the least that it can become.
LEARNT = {
    "peak_fwhm_seconds": (3, 0.0),
    "width_cv": (20, 0.12),
    "tailing": (10, -inf),
    "lingering": (3, 0.0),
    "seen_sigmas": (20, -inf),
    "seen_sd_sigmas": (20, 0.7),
    "lead_sd_seconds": (5, 0.0),
    "crowding": (10, -inf),
    "scan_cv": (40, 0.04),
    "tilt_sd": (5, 0.005),
    "isotope_cv": (20, 0.012),
    "isotope_scatter_ppm": (20, 0.15),
    "peptide_scatter_ppm": (8, 0.25),
    "incorporation_sd_k": (10, 0.02),
    "incorporation_sd_r": (10, 0.02),
}
LEAST_CV, LEAST_SHOT_NOISE, LEAST_SCATTER_PPM, LEAST_WEAK_SCATTER_PPM = 0.02, 0.02, 0.25, 0.5  # of a single cell
MEDIAN_UNDER_MEAN = 1 / 6  # of a small count of ions; a robust fit follows the median
COUNTING_SHOT_NOISE = 1.2  # the least for sums of single ions, whose heights vary; the fit sees less of it

# Estimating how complete the labelling is.
STRONGEST_IONS, ENOUGH_AT_LIMIT, ENOUGH_TO_JUDGE = 100, 5, 20  # to read; to show a limit; to show a misfit
LABELLED_HEIGHT = 8.0  # the least of a labelled form's main isotopes
LABELLED_SHARE = 0.25  # of the ions, that have so strong a labelled form where there is a label at all
STRAY_SHARE = 0.02  # of the ions, that wrong identifications put into a channel which is not in the sample
LEAST_SHOWN_SHARE = 0.1  # of a channel's envelope, in peaks that are there in every scan
ENVELOPE_CV, OFF_SDS = 0.07, 3.0  # the error of a strong isotope, and from how many of those one is off the envelope
MOST_IMPURITY, MOST_CONVERTED, MOST_UNEXCHANGED = 0.25, 0.5, 0.6  # where the searches end
USUAL_CONVERTED, USUAL_UNEXCHANGED = 0.002, 0.12  # and where they stay if the data say little
STRAY_CONVERTED = 0.005  # what stray peaks at the position of a converted proline add up to
FAINTEST = 0.003  # of an ion's tallest peak: neither the envelope nor the instrument is more exact
