"""One model's forecast of every arm's readings."""

from dataclasses import dataclass, replace

import numpy as np

from app.analysis.inputs import Inputs
from app.analysis.results import figures, null_notices
from app.contracts.results import Comparison, Verdict
from app.contracts.specs import AnalysisSpec
from app.errors import InvalidError, Notice, counted, quote
from app.sources.description import Description
from app.sources.snapshots import read_readings
from app.stats.arrays import divide
from app.stats.checks.sample_ratio import Split, sample_ratio, unchecked
from app.stats.checks.scoring import Actuals
from app.stats.data.readings import Readings
from app.stats.decision.verdict import Case, judge
from app.stats.inference.trust import FEW_UNITS
from app.stats.models import MODELS
from app.stats.priors.beliefs import vague_beliefs
from app.stats.priors.readings_forecast import ReadingsFit, forecast_readings
from app.steps import Executor
from app.storage.warnings import job_warnings
from app.text import fold

_NEED_UNITS = ("surrogates", "covariates", "pre_periods", "cap", "by")
_CUMULATIVE = Notice(
    "readings_are_cumulative",
    "Each period's figure is the reading over everything since the start, so there is no sum over periods. A "
    "forecast's interval includes the noise of that reading.",
)


def refusal(what: str) -> InvalidError:
    message = f"Snapshots hold only each arm's mean and variance, so they cannot serve {what}. Upload units or buckets."
    return InvalidError("needs_units", message)


def metric_of(dataset: Description, spec: AnalysisSpec) -> str:
    """The outcome's metric, once all that snapshots cannot give has been refused."""
    if len(dataset.manifest.experiments) > 1:
        raise InvalidError(
            "history_of_experiments",
            f'The dataset is a history of {len(dataset.manifest.experiments)} experiments, for a "learn" job. To '
            'analyse one, upload it with "where": {"experiment": NAME}.',
        )
    if not isinstance(spec.outcome, str):
        raise refusal("a ratio or a share that the platform did not log as a metric")
    for name in _NEED_UNITS:
        value = getattr(spec, name, None)
        if value and not (name == "surrogates" and set(map(fold, value)) == {fold(spec.outcome)}):
            raise refusal(f'"{name}"')
    if (inference := getattr(spec, "inference", None)) and (inference.method != "bootstrap" or inference.strata):
        raise refusal("reassignment or strata")
    return dataset.metric(spec.outcome)


def require_model(name: str) -> None:
    if name != "auto" and MODELS[name].needs != "effects":
        raise refusal(f'the model "{name}"; "auto", "last" and "constant" can do without')


def readings_of(executor: Executor, dataset: Description, metric: str) -> Readings:
    return next(each for each in read_readings(executor, dataset) if each.metric == metric)


def data_notices(dataset: Description, metric: str, observed: int) -> list[Notice]:
    return [*job_warnings(dataset.manifest, (metric,), 1, observed), _CUMULATIVE]


def actuals_of(readings: Readings, horizon: int) -> list[Actuals]:
    """By treated arm."""
    mean, noise = (each[:, :horizon] for each in (readings.mean, divide(readings.variance, readings.units)))
    return [Actuals(mean[arm] - mean[0], np.sqrt(noise[arm] + noise[0])) for arm in range(1, len(mean))]


def split_of(dataset: Description, readings: Readings, observed: int) -> Split:
    """At the latest reading that has every arm."""
    units = readings.units[:, :observed]
    whole = np.flatnonzero(np.isfinite(units).all(axis=0))
    if not len(whole):
        raise InvalidError("missing_period", f"No reading up to period {observed} has every arm. Use a later one.")
    shares = {fold(label): share for label, share in (dataset.spec.allocation or {}).items()}
    return Split(
        readings.arms, [""], units[:, whole[-1:]], [shares[fold(arm)] for arm in readings.arms] if shares else None
    )


@dataclass(frozen=True)
class Compared:
    comparisons: list[Comparison]
    fits: list[ReadingsFit]
    notices: list[Notice]


def compare(
    inputs: Inputs, readings: Readings, model: str, observed: int, horizon: int, level: float, least_lift: float = 0
) -> Compared:
    require_model(model)
    split = split_of(inputs.dataset, readings, observed)
    readings = replace(
        readings, **{name: getattr(readings, name)[:, :observed] for name in ("units", "mean", "variance")}
    )
    found = Compared([], [], unchecked(split))
    known = [*data_notices(inputs.dataset, readings.metric, observed), *found.notices]
    for arm, label in list(enumerate(readings.arms))[1:]:
        fit = forecast_readings(readings, arm, model, horizon, level, inputs.prior or vague_beliefs(), least_lift)
        if fit is None:
            message = f"No reading of {quote(label)} up to period {observed} has a mean and a variance above zero."
            raise InvalidError("missing_period", message)
        names, skipped = (label, readings.arms[0]), ~fit.forecast.periods[:observed].exists
        by_period = [
            dict(zip(names, map(int, units), strict=True)) if np.isfinite(units).all() else None
            for units in readings.units[[arm, 0]].T
        ]
        cause = "No figure or no interval in {}: the platform logged no reading there, or no variance."
        notices = null_notices(fit.forecast, skipped, cause)
        if (fewest := int(split.counts[[0, arm]].min())) < FEW_UNITS:
            notices.append(Notice("few_units", f"The smaller arm has only {counted(fewest, 'unit')}, so all is rough."))
        checks = [sample_ratio(split)]
        case = Case(
            observed,
            horizon,
            fit.forecast.final,
            level,
            fit.outlook,
            model == "auto",
            0,
            fit.miss,
            checks,
            known + notices,
        )
        judgement = judge(case)
        found.comparisons.append(
            Comparison(
                arm=label,
                control=readings.arms[0],
                units=dict(zip(names, map(int, split.counts[[arm, 0], 0]), strict=True)),
                verdict=Verdict(level=judgement.level, reasons=judgement.reasons),
                **figures(fit.forecast, level, by_period),
            )
        )
        found.fits.append(fit)
        prefix = f"In arm {quote(label)}: " if len(readings.arms) > 2 else ""
        found.notices.extend(Notice(each.code, prefix + each.message) for each in notices)
    return found
