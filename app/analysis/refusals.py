"""What a job cannot do with sums by bucket, with snapshots or with a history, and why."""

from app.contracts.specs import AnalysisSpec
from app.errors import InvalidError, counted, quote, spec_field
from app.sources.columns import Outcome
from app.sources.description import Description
from app.stats.data.design import Design
from app.stats.models.base import Model
from app.text import fold

NO_UNITS = "needs each unit's own values, and the dataset holds sums by bucket."


def refuse_on_sums(dataset: Description, model: Model, outcome: Outcome, cap: float | None) -> None:
    if model.needs == "units":
        raise model.refusal(f'{NO_UNITS} Use "auto" or "linear", or upload the units\' rows.')
    if cap is not None:
        raise InvalidError(
            "needs_unit_rows", f"A {spec_field('cap')} {NO_UNITS} Apply it in the query: `longlift sql --cap`."
        )
    if outcome.is_any:
        dataset.any_key(dataset.metric(outcome.metrics[0]))


def require_buckets(model: Model, design: Design, arm: str, buckets: int) -> None:
    if buckets < (needed := model.regressors(design) + 2):
        raise InvalidError(
            "arm_too_small",
            f'The arm {quote(arm)} has {counted(buckets, "usable bucket")}, and the model "{model.name}" needs at '
            f"least {needed:,}. Run the query with more buckets: about 10,000 an arm.",
        )


def needs_units(what: str) -> InvalidError:
    message = f"Snapshots hold only each arm's mean and variance, so they cannot serve {what}. Upload units or buckets."
    return InvalidError("needs_units", message)


def refuse_on_snapshots(dataset: Description, spec: AnalysisSpec, model: Model) -> None:
    if len(dataset.manifest.experiments) > 1:
        where = spec_field("where", {"experiment": "NAME"})
        raise InvalidError(
            "history_of_experiments",
            f'The dataset is a history of {len(dataset.manifest.experiments)} experiments, for a "learn" job. To '
            f"analyse one, upload it with {where}.",
        )
    if not isinstance(spec.outcome, str):
        raise needs_units("a ratio or a share that the platform did not log as a metric")
    for name in ("surrogates", "covariates", "pre_periods", "cap", "by", "drivers", "history_dataset_id"):
        value = getattr(spec, name, None)
        if value and not (name == "surrogates" and set(map(fold, value)) == {fold(spec.outcome)}):
            raise needs_units(spec_field(name))
    if (inference := getattr(spec, "inference", None)) and (inference.method != "bootstrap" or inference.strata):
        raise needs_units("reassignment or strata")
    if spec.kind == "sensitivity":
        raise needs_units("a sensitivity job, which changes the surrogates and the units' values")
    if not model.works_on_readings:
        raise needs_units(f'the model "{model.name}"; "auto", "last" and "constant" can do without')


def require_history(history: Description, dataset: Description, outcome: Outcome, observed: int) -> None:
    """For `auto`, which follows its units from their own period 1."""
    days = history.period_days, dataset.period_days
    if history.holds_readings:
        cause = "holds snapshots, and must hold units or buckets"
    elif all(days) and days[0] != days[1]:
        cause = f"has {days[0]:.3g}-day periods, and the experiment {days[1]:.3g}-day ones"
    elif lacking := [name for name in outcome.metrics if fold(name) not in map(fold, history.manifest.metrics)]:
        cause = f"has no metric {quote(lacking[0])}"
    elif history.run_length(outcome.metrics, observed + 1) <= observed:
        cause = f"must have the outcome in periods 1 to {observed + 1} at least, to show more than the experiment does"
    else:
        return
    raise InvalidError("invalid_history", f"The dataset in {spec_field('history_dataset_id')} {cause}.")
