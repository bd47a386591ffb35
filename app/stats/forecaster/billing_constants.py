"""What `auto` believes of subscriptions before it sees any. A dictionary maps each option to its chance."""

from math import inf

DRAWS, DRIVER_DRAWS = 1000, 300

# Churn at renewal k, as log odds: a level − log(b + k − 1), which is the shifted beta-geometric's.
CHURN_LEVEL, CHURN_LEVEL_STD = -1.4, 1.2  # About a fifth leave at first, but anything from 2% to 70% may.
LOYALTIES = (1, 2, 4, 8, 20, inf)  # Values of b. With a small one, those who are left churn far less.
FIRST_CHURN, FIRST_CHURN_STD = 0.2, 0.3  # More leave at the first renewal, as some only came to look.
CHURN_WALK, CHURN_WOBBLE = 0.25, 0.08  # What the shape lacks: a walk in log tenure, and each renewal's own.
# How far the history's log odds lie from the control's: in level, and as a walk.
HISTORY_GAPS = {(0.04, 0.04): 0.6, (0.4, 0.1): 0.3, (0.8, 0.6): 0.1}

# The log odds ratio between the arms: its size, and for how many renewals it lasts.
ODDS_SIZES = {0.0: 0.3, 0.15: 0.35, 0.5: 0.35}
ODDS_LIVES = {inf: 0.55, 4: 0.25, 0.7: 0.2}
ODDS_WALK = 0.3  # As a share of its size.
CHURN_BY_PRICE, CHURN_BY_PRICE_STD = 0.7, 1.2  # Log odds for each unit of log price: dearer plans lose more.

# The sizes of a log ratio between the arms' buyers, prices or extras. Many treatments leave some of them alone.
RATIO_SIZES = {0.0: 0.25, 0.06: 0.35, 0.3: 0.35, 1.5: 0.05}
OFFER_CHANCE = 2  # Times the square of a price cut: the chance that it ends. Half price is often just an offer.

# Later starts fall off by a half-life or a power of time, toward a trickle that is a share of their recent rate.
START_HALF_LIVES = (4, 8, 15, 30, 60, 120, 240, 480, inf)  # Days.
START_POWERS = (0.3, 0.6, 1, 1.5, 2)
START_TRICKLES = (0, 0, 0, 0.05, 0.2)
START_SHOCK = 0.07  # Of a week's rate, beyond counting noise.
START_DRIFT = 0.15  # Of the later rate, in both arms.
# The chance that later starts run as the history's did, and how far the log of their share may then differ.
HISTORY_STARTS, HISTORY_STARTS_STD = 0.9, 0.3
RUSH = 0.25  # The share of the time since the first wave of starts that says little of the later ones.
LASTS = 0.7  # The chance that a gap in later starts or in extras lasts; else a random share of it does.

LONGEST_TRIAL = 63  # Days. Until then an arm with no bill is as likely as not to follow the other,
WAITING_STD = 0.3  # within this much in the log of its revenue.

MONTH_DAYS = {30.4375: 0.62, 30: 0.3, 28: 0.05, 31: 0.03}  # What billing systems mean by a month.
TIMING_SLACK = 0.06  # The share of a wave of renewals that retries and uneven months move.

FEW_DUE = 20  # Fewer renewals than this, in an arm, show nothing.
MATERIAL = 0.1  # Of the billed revenue.
