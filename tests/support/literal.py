"""The paper's recursion written out unit by unit, as an independent answer."""

import numpy as np
from sklearn.linear_model import LinearRegression


def roll_units(values, horizon, lags=None, fixed=None, learner=LinearRegression):
    """Every metric's mean in periods 1 to `horizon`, from `values` of (units, periods, metrics)."""
    units, observed, _ = values.shape
    lags = lags or observed - 1
    fixed = np.zeros((units, 0)) if fixed is None else fixed

    def inputs(window):
        return np.hstack([window.reshape(units, -1), fixed])

    fit = learner().fit(inputs(values[:, -lags - 1 : -1]), values[:, -1])
    for _ in range(horizon - observed):
        values = np.concatenate([values, fit.predict(inputs(values[:, -lags:])).reshape(units, 1, -1)], axis=1)
    return values.mean(axis=0)
