"""What a job cannot do with sums by bucket, and why."""

from app.errors import InvalidError, counted, quote
from app.sources.columns import Outcome
from app.sources.description import Description
from app.stats.data.design import Design
from app.stats.models.base import Model

NO_UNITS = "needs each unit's own values, and the dataset holds sums by bucket."


def refuse_on_sums(dataset: Description, model: Model, outcome: Outcome, cap: float | None) -> None:
    if model.needs == "units":
        raise model.refusal(f'{NO_UNITS} Use "auto" or "linear", or upload the units\' rows.')
    if cap is not None:
        raise InvalidError("needs_unit_rows", f'A "cap" {NO_UNITS} Apply it in the query: `longlift sql --cap`.')
    if outcome.is_any:
        dataset.any_key(dataset.metric(outcome.metrics[0]))


def require_buckets(model: Model, design: Design, arm: str, buckets: int) -> None:
    if buckets < (needed := model.regressors(design) + 2):
        raise InvalidError(
            "arm_too_small",
            f'The arm {quote(arm)} has {counted(buckets, "usable bucket")}, and the model "{model.name}" needs at '
            f"least {needed:,}. Run the query with more buckets: about 10,000 an arm.",
        )
