"""The forecaster's numbers that are set by hand, each with its reason.

Most are grids of values to choose among. The odds of those choices are fitted, and stand in `fitted_odds.json`.
Sizes are in units of the observed lifts' root mean square, and times in units of T_E, unless a comment says otherwise.
"""

# The arithmetic.

# Each draw has a mirror image. This many pairs put a 95% interval's ends within about a twentieth of a standard error.
PAIRS = 2000
# A candidate with next to no weight is still shown with an interval.
FEWEST_PAIRS = 50
# Pairs times periods. A far horizon gets fewer draws, to bound the memory.
MOST_CELLS = 600_000
# These suffice where only a mean or a variance is wanted.
PILOT_PAIRS = 300
# More observed periods than the first are averaged in blocks, but for the latest, to bound the time.
MOST_ROWS, LATEST_ROWS = 28, 7
# Each variance gains this share, as a period can have no noise at all.
JITTER = 1e-10
# A smaller share of the outcome's size is rounding.
TINY, ROUNDING = 1e-9, 1e-6

# If under this share of the units have reached the last period, more are taken to be entering.
STILL_ENTERING = 0.7

# The control's mean, on the scale of its logarithm or its log odds.

# A lift means something only if the control stands this many standard errors from zero.
CLEAR_OF_ZERO = 3
# A trend in it is straight, or slows down with the log of time, and has one of these sizes.
CONTROL_TRENDS = (0.25, 1)
# One period's own shock runs from that of a laboratory to that of a busy season.
CONTROL_SHOCKS = (0.002, 0.015, 0.05, 0.15)
# The level also wanders, by one of these over T_E periods.
CONTROL_WALKS = (0.01, 0.1)
# Weekends are either like weekdays or about this far from them.
CONTROL_RHYTHM = 0.35
# A launch, an outage or a holiday can make a period or two quite unlike the rest. Each has these odds.
ODD_PERIOD_ODDS = 0.1
# The level, and an odd period, are free to be anything within about this. No forecast rises by more.
FAR = 3
# Earlier users of the same product most likely go the way that the control will.
HISTORY_ODDS = 30
# They are less like the control if their level is off by over this.
HISTORY_TOLERANCE = 0.2

# The shapes of a lift.

# A straight trend is not followed for ever, and levels off over this time.
DAMPING = 8
# A move from one level to another takes one of these times, from almost none to longer than the data can tell.
PACES = (0.2, 0.5, 1.25)
# It starts and ends at these shares of the size.
MOVES: dict[str, list[tuple[float, float]]] = {
    "fading": [(1, 0), (1, 0.5)],
    "reversing": [(1, -0.5)],
    "building": [(0, 1)],
}
# A drift changes the lift by one of these shares in T_E periods.
DRIFTS = (-0.15, 0.15, 0.3)
# Each of these shapes may be off by this share at its far end.
SLACK = 0.15
# A shape that has barely begun is sized as if it had come this far.
LATE_SIZE = 0.25
# The true lift is often much smaller than the observed one, which includes noise.
SIZES = (0.15, 0.5, 1.3)
# A driver's size over this, as a lift, has lower odds: huge noise does not make huge lifts likely.
USUAL_LIFT = 0.05
# No shape is exact, so each gets a walk in log time, and each period a wobble of its own.
WALKS, WOBBLE = (0.02, 0.2), 0.02
# After T_E a lift may turn in a way that nothing so far has shown. Its step in log time is a share of the lift so far,
# together with a number of standard errors, for the lift that the noise could hide.
TURNS, HIDDEN_TURNS = (0.02, 0.12, 0.4), (0.4, 1)
# A lift seldom differs by weekday, but then it may do so by its whole size.
WEEKDAY_ODDS = 0.05

# Drivers and hazards.

# When a hazard changes, its frailest users go first, so its lift in survival may slow down over this time.
FRAILTY_TIME = 2
# A metric is a driver if under this share of the units with an outcome lack it, and it goes with the outcome this well.
STRAY_SHARE, LEAST_CORRELATION = 0.002, 0.2
# Sums cannot show which units have a metric, so there it must go with the outcome this well.
LEAST_CORRELATION_OF_SUMS = 0.6
# Each further driver that is found adds noise, and seldom a new cause.
MOST_DRIVERS = 2
# A treatment that has stopped adding events has this chance to have only brought them forward.
ONLY_SOONER = 0.3
# Readings of such an event have only a rival that knows no bounds, so hazards take this share of the weight.
HAZARDS_IN_READINGS = 0.95
# An event happens once if under this share of the repeats that chance would give are seen.
REPEAT_SHARE = 0.1

# An outcome that follows a surrogate.

# A surrogate whose effect is under this many standard errors carries no news.
CLEAR_SURROGATE = 3.5
# More than this many leaders add time and no accuracy.
MOST_LEADERS = 3
# The outcome's lift is about the leader's, give or take one of these shares.
GAIN_STDS = (0.15, 0.5)
# The outcome follows after one of these delays, or catches up at one of the paces.
DELAYS = (0.2, 0.35, 0.5)
# The units' regression looks this many periods back, and needs this many units for each slope.
TRANSFER_LAGS, TRANSFER_UNITS_PER_SLOPE = 3, 30

# The paper's linear model.

# Against all the curves. With two periods it cannot be tested, and the curves have next to nothing to go on.
LINEAR_ODDS, UNTESTED_LINEAR_ODDS = 0.2, 2.0
# It is tested on this many of the latest periods.
BACKTESTS = 3
# Metrics and periods share their noise, so only this share of their evidence is new.
EVIDENCE_SHARE = 0.8
# It holds in an arm if it predicts that arm within this many standard errors.
HELD_WITHIN = 3.0
# Its replicates are the costly ones, and give only one candidate its variance.
LINEAR_REPLICATES = 200

# A share that hardly any unit has left.

# With no more leavers than this, the data say nothing yet of how the arms will part.
FEW_LEAVERS = 5
# That doubt gets this share of the weight, and this step in log time, in points of the share.
NOT_BEGUN_WEIGHT, NOT_BEGUN_STEP = 0.3, 0.25

# Past experiments. Sizes here are shares of the control's mean, and times are periods.

# A company's next experiment is most likely like its past ones.
PRIOR_ODDS = 20
# These run from nothing to the largest lifts that platforms see. Their weights are learnt.
PRIOR_SIZES = (0, 0.0005, 0.0015, 0.004, 0.01, 0.025, 0.06, 0.15, 0.4)
# Most experiments are ordinary. Some are wilder in drift and noise, and some have only a glitch at launch.
REGIME_WEIGHTS = {"ordinary": 0.8, "wild": 0.14, "glitch": 0.06}
WILD_DRIFT, WILD_NOISE = 3, 1.8
# Before any experiment is seen, the share that lasts has this mean and spread, and a tail for lifts that grow.
LASTING_MEAN, LASTING_STD, LASTING_TAIL = 0.8, 0.45, 0.1
# The other parameters are log-normal, with this median and spread.
PACE_PRIOR, DRIFT_PRIOR, FORGETTING_PRIOR, INFLATION_PRIOR = (3, 1), (0.2, 0.8), (0.2, 0.8), (0.06, 1.2)
# A running average fades this many times more slowly than its lifts do.
AVERAGING_SLOWS = 3
# This many settings are kept, as a few dozen experiments pin none of them down.
BELIEFS = 16
# A lift that a reading's noise hides may yet grow. This is its step in log time, in standard errors.
HIDDEN_IN_READINGS = 0.25
# Neighbouring readings are nearly the same data, and no model of their noise is exact, so only this many are used.
MOST_READINGS = 5
# They reach back to 1 ÷ this of the latest. The very first ones are often spoilt by the launch itself.
LEARNING_SPAN, FORECAST_SPAN = 12, 2.5
# A reading's noise falls at most as this power of time.
FASTEST_NOISE_FALL = -0.45
# The sampler takes this many rounds of this many draws, which gave the same scores as twice as many.
SAMPLER_ROUNDS, SAMPLER_DRAWS = 4, 120
# Each round is this much wider than the last one's posterior, which is flattened until this many draws count.
SAMPLER_WIDENING, FEWEST_EFFECTIVE_DRAWS = 1.3, 12
# Each size starts with this many pseudo-experiments, so that none gets no weight, and is fitted in this many steps.
SIZE_SMOOTHING, SIZE_STEPS = 0.25, 20
