"""The test beds whose truth follows from behaviour. A case is a bed's name, a mechanism and a seed."""

from app.simulate import curves, events, simulate, users
from tests.support import people

TUNING = [
    *(("users", mechanism) for mechanism in users.TUNING_MECHANISMS),
    *((panel, plant) for panel in people.TUNING_PANELS for plant in people.PLANTS),
]
KEPT_OUT = [
    *(("users", mechanism) for mechanism in users.KEPT_OUT_MECHANISMS),
    *((panel, plant) for panel in people.KEPT_OUT_PANELS for plant in people.PLANTS),
]


def experiment_of(bed, mechanism, seed, weeks=8):
    """The experiment, how many periods it has after the start, and whether its outcome is a ratio."""
    if bed == "curves":
        world = curves.draw_world(seed, most_units=150_000)
        return world.experiment, world.observed, world.metric == "ratio"
    if bed == "events":
        experiment = events.random_experiment(seed)
        return experiment, experiment.control.shape[1], False
    if bed == "funnel":
        return simulate(f"product_{mechanism}", 20_000, seed), min(weeks, 6), False
    if bed == "users":
        return users.random_experiment(mechanism, seed, weeks), weeks, False
    return people.planted(bed, mechanism, seed, weeks), weeks, False


def cases(beds, first_seed, of_users, of_people):
    """So many runs of each mechanism. No two share a seed."""
    listed = [each for each in beds for _ in range(of_users if each[0] == "users" else of_people)]
    return [(*each, first_seed + index) for index, each in enumerate(listed)]
