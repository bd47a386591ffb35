"""Finds a sudden, lasting step in one arm, as when its logging breaks or it is given the other's treatment."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Array, divide
from app.stats.data.course import Course

REACH = 7  # periods on either side; a week of days holds the step back from a weekend
STD_ERRORS, CLEAR = 4.5, 3
LEAST_STEP = 0.02  # of the arms' level
RIVAL, RIVAL_STD_ERRORS = 0.2, 2.5  # No other change nearby may pass this share of the step by so much noise.
IN_BOTH = 1.5  # Where both arms move by this factor, something happened to everyone.
WEEKEND = 2
ROUNDING = 1e-6  # of an arm's largest mean


@dataclass(frozen=True)
class Step:
    before: int  # the last period before it
    period: int  # the first that it touches
    after: int  # the first that has all of it
    side: int  # 0 if the control moved, 1 if the treated arm did
    to_zero: bool
    strength: float


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def find_steps(control: Course, treated: Course, is_daily: bool = False) -> list[Step]:
    """The clearest first. A launch's first period is often unlike the rest, so only silence counts right after it."""
    rows = np.flatnonzero(np.isfinite(control.mean + treated.mean + control.std_error + treated.std_error))
    arms = control.during(rows), treated.during(rows)
    steps: list[Step] = []
    found = [*_silences(arms, rows + 1), *_jumps(arms, rows + 1, WEEKEND + 1 if is_daily else 1)]
    for step in sorted(found, key=lambda each: -each.strength):
        if all(step.after <= other.before or step.before >= other.after for other in steps):
            steps.append(step)
    return steps


def _silences(arms: tuple[Course, Course], periods: Array) -> Iterator[Step]:
    """An arm goes to exactly zero while the other carries on."""
    for side in (0, 1):
        own, other = arms[side], arms[1 - side]
        is_silent = np.abs(own.mean) <= ROUNDING * np.abs(own.mean).max(initial=0)
        scores = [divide(np.abs(each.mean), each.std_error, otherwise=np.inf) for each in (own, other)]
        for row in np.flatnonzero(is_silent[1:] & ~is_silent[:-1]) + 1:
            carries_on = IN_BOTH * abs(other.mean[row]) > abs(other.mean[row - 1]) > 0
            if carries_on and min(scores[0][row - 1], scores[1][row]) > CLEAR + 1:
                yield Step(int(periods[row - 1]), int(periods[row]), int(periods[row]), side, True, np.inf)


def _jumps(arms: tuple[Course, Course], periods: Array, fewest: int) -> Iterator[Step]:
    """A step must show both as a lift and as a difference: a season moves either one alone."""
    control, treated = arms
    gap = Course(treated.mean - control.mean, control.covariance + treated.covariance)
    level = (np.abs(control.mean) + np.abs(treated.mean)) / 2
    has_lift = (control.mean * treated.mean >= 0).all() and (2 * level > CLEAR * gap.std_error).all()
    lift = _lift(control, treated, level) if has_lift else gap
    # A fault that begins in the middle of a period leaves that period part of the way.
    for width in (1, 2):
        for last in range(max(fewest, 2) - 1, len(periods) - width - max(fewest, width) + 1):
            first, ends = last + width, np.array([last, last + width])
            [jump], [noise] = _changes(gap.during(ends))
            if abs(jump) <= max(CLEAR * noise, LEAST_STEP * level[last]):
                continue
            if (strength := np.sign(jump) * _step_in(lift, periods, last, first)) < STD_ERRORS:
                continue
            low, high = np.sort([divide(each.mean[first], each.mean[last], otherwise=np.inf) for each in arms])
            if not (has_lift and (low > IN_BOTH or high < 1 / IN_BOTH)):
                side = int(_surprise(treated, last, first) >= _surprise(control, last, first))
                before, period, after = periods[[last, last + 1, first]].tolist()
                yield Step(before, period, after, side, False, strength / width)


def _lift(control: Course, treated: Course, level: Array) -> Course:
    """The gap as a share of the two arms' mean, which exists even where one of them is zero."""
    of_control, of_treated = treated.mean / level**2, control.mean / level**2
    covariance = np.outer(of_control, of_control) * control.covariance
    covariance += np.outer(of_treated, of_treated) * treated.covariance
    return Course((treated.mean - control.mean) / level, covariance)


def _step_in(course: Course, periods: Array, last: int, first: int) -> float:
    """In standard errors: the step from row `last` to row `first`, in a straight line. Zero if it has a rival."""
    start = max(last + 1 - REACH, int(last > 2))
    rows = np.r_[start : last + 1, first : min(first + REACH, len(periods))]
    near, is_after = course.during(rows), rows >= first
    changes, noise = _changes(near)
    jump, is_other = changes[last - start], np.arange(len(changes)) != last - start
    between = (course.mean[last + 1] - course.mean[last]) * np.sign(jump)
    if (np.abs(changes) - RIVAL_STD_ERRORS * noise)[is_other].max() >= RIVAL * abs(jump):
        return 0
    if not (0 < between <= abs(jump) and np.isfinite(near.covariance).all()):
        return 0
    inputs = np.column_stack([np.ones(len(rows)), periods[rows] - periods[last], is_after])
    # A real lift wobbles a little beyond its sampling noise, which also keeps this invertible.
    precision = np.linalg.pinv(near.covariance + (jump / 100) ** 2 * np.eye(len(rows)), hermitian=True)
    variances = np.linalg.pinv(inputs.T @ precision @ inputs, hermitian=True)
    slopes = variances @ inputs.T @ precision @ near.mean
    residuals = near.mean - inputs @ slopes
    misfit = max(residuals @ precision @ residuals / max(len(rows) - 3, 1), 1)
    return float(divide(slopes[2], np.sqrt(abs(variances[2, 2]) * misfit), otherwise=0))


def _changes(course: Course) -> tuple[Array, Array]:
    """From each period to the next, with their standard errors."""
    variances = np.diag(course.covariance)
    noise = variances[1:] + variances[:-1] - 2 * np.diag(course.covariance, 1)
    return np.diff(course.mean), np.sqrt(noise.clip(0))


def _surprise(course: Course, last: int, first: int) -> float:
    """How far an arm moved, beyond its usual change nearby."""
    others = np.r_[np.diff(course.mean[: last + 1])[-2:], np.diff(course.mean[first:])[:2]]
    return float(abs(course.mean[first] - course.mean[last] - (first - last) * np.median(others)))
