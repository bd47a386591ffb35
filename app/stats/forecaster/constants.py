"""Every number of the forecaster, with its reason. A dict gives values with their odds.

Sizes are in units of the observed lifts' root mean square, and times in units of T_E, unless a comment says otherwise.
So nothing depends on the outcome's scale or on the length of a period.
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
MOST_ROWS, LATEST_ROWS = 28, 8
# Each variance gains this share, as a period can have no noise at all.
JITTER = 1e-10
# A smaller share of the outcome's size is rounding.
TINY, ROUNDING = 1e-9, 1e-6

# The control's mean, on the scale of its logarithm or its log odds.

# A lift means something only if the control stands this many standard errors from zero.
CLEAR_OF_ZERO = 3
# The level is left to the data.
CONTROL_LEVEL_STD = 3
# A trend is straight or slows down with the log of time: its size in each form, and its odds.
CONTROL_TRENDS = {(0, 0): 1, (0.2, 0): 0.5, (1, 0): 0.1, (0, 0.3): 0.4, (0, 1.2): 0.2}
# A straight trend is not followed for ever, and levels off over this time.
CONTROL_DAMPING = 10
# One period's own shock runs from that of a laboratory to that of a holiday.
CONTROL_SHOCKS = {0.002: 1, 0.015: 1, 0.05: 1, 0.12: 0.5, 0.4: 0.2}
# The level also wanders, by this much over T_E periods.
CONTROL_WALKS = {0.01: 1, 0.1: 0.3}
# Weekends are either like weekdays or far from them.
CONTROL_RHYTHMS = {0: 1, 0.35: 0.15}
# No forecast rises further than this above what was seen, or falls further below it.
LARGEST_RISE, LARGEST_FALL = 3, 9

# How an effect follows from a lift.

# A lift in a share acts on its odds more often than on the share itself.
ON_ODDS_CHANCE = 2 / 3
# Now and then an effect does not follow the control's mean at all.
ADDITIVE_ODDS = 0.15

# The shapes of a lift.

# These odds gave the least error on the simulated shapes and the trials that the manual calls "tuned on".
SHAPE_ODDS = {
    "no_effect": 1.0,
    "steady": 2.0,
    "drifting": 1.2,
    "fading": 1.0,
    "reversing": 0.6,
    "building": 1.6,
    "peaking": 0.7,
    "late": 1.2,
    "settling": 0.2,
}
# Most shapes move from a start to an end. Each has those two, and how far each may be off by itself.
TRANSITIONS: dict[str, list[tuple[float, float, float, float]]] = {
    "fading": [(1, 0, 0, 0.04), (1, 0.45, 0, 0.15)],
    "reversing": [(1, -0.5, 0, 0.2)],
    "building": [(0, 1, 0.05, 0), (0.4, 1, 0.15, 0)],
    "settling": [(1, 0, 0, 1)],
}
# The time that such a move takes doubles from almost none to longer than the data can tell.
PACES = (0.15, 0.3, 0.6, 1.2, 2.4)
# A drift changes the lift by one of these shares in T_E periods, give or take the second.
DRIFTS, DRIFT_STD = (-0.28, -0.14, 0.15, 0.32), 0.06
# A drift levels off over this time.
DRIFT_DAMPING = 8
# A lift that grows in a line may start this far from zero.
RAMP_START_STD = 0.1
# A peak comes at one of these times, and leaves a share behind, give or take the last.
PEAKS, AFTER_PEAK, AFTER_PEAK_STD = (0.3, 0.5, 0.8, 1.3), 0.15, 0.2
# A late rise is half done at one of these times, and takes one of these.
LATE_MIDDLES, LATE_WIDTHS = (0.4, 0.65, 0.9, 1.3), (0.15, 0.3)
# A shape that has barely begun is sized as if it had come this far, of where it stands by the second time.
LATE_SIZE, LATE_REACH = 0.25, 4
# The true lift is often much smaller than the observed one, which includes noise.
SIZES = {0.15: 1, 0.5: 0.8, 1.3: 0.35}
# No shape is exact, so each gets a walk in log time, and each period a wobble of its own.
WALKS, WOBBLE = {0.02: 1, 0.12: 0.2, 0.4: 0.06}, 0.02
# The walk's log time starts this long before period 1, so that its first steps are not too large.
WALK_OFFSET = 0.5
# After T_E a lift may turn in a way that nothing so far has shown. This is the turn's step in log time.
TURNS = {0.06: 0.72, 0.33: 0.28}
# A lift of this many standard errors can hide in the noise, and may turn too.
HIDDEN_LIFT = 2.8

# An outcome that follows a surrogate.

# A surrogate whose effect is under this many standard errors carries no news.
CLEAR_SURROGATE = 3.5
# More than this many leaders add time and no accuracy.
MOST_LEADERS = 3
# Against the shapes: that the outcome follows as the units' regression says, and that it follows one lift.
INDEX_ODDS, LEADER_ODDS = 1.0, 1.5
# The gain's mean and standard deviation. The regression's gain should be 1, and one lift's is less sure.
INDEX_GAINS = {(1.0, 0.12): 1, (1.0, 0.4): 0.4}
LEADER_GAINS = {(0.9, 0.25): 1, (0.6, 0.6): 0.2}
# A steady part of the lift may pass by the surrogate, and the rest may wander.
DIRECT_LIFTS, FOLLOWER_WALKS = {0: 1, 0.6: 0.1}, {0.03: 1, 0.15: 0.25}
# The outcome follows after a delay, or catches up at a pace.
DELAYS, CATCH_UP_PACES = (0.2, 0.35, 0.5), (0.3, 0.6, 1.2)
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
