"""Finds the control among the arms, and checks the arms against the planned allocation."""

from collections.abc import Collection

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, in_spec, quote, quote_all, spec_field
from app.limits import MAX_ARMS, require
from app.storage.manifest import ArmInfo
from app.text import fold, is_among


def order_arms(labels: dict[str, str], spec: DatasetSpec) -> list[str]:
    """Return the arms' keys, the control first."""
    names = quote_all(sorted(labels.values()))
    require(len(labels), MAX_ARMS, "arms", f"Check that {spec_field('arm')} names the right column.")
    if len(labels) == 1 and spec.history:
        return list(labels)
    if len(labels) < 2:
        raise InvalidError(
            "one_arm",
            f"The column {quote(spec.arm)} has only one arm ({names}). An experiment needs a control and "
            f"another arm. For untreated history, set {spec_field('history', True)}.",
        )
    wanted = [fold(spec.control)] if spec.control else ["control", "0", "0.0", "false"]
    control = next((key for key in wanted if key in labels), None)
    if control is None:
        cause = f"No arm is called {quote(spec.control)}" if spec.control else "Which arm is the control is not clear"
        raise InvalidError("unknown_control", f"{cause}. Set {in_spec('control')} to one of {names}.")
    if spec.allocation and not {fold(arm) for arm in spec.allocation} <= set(labels):
        raise _unfit_allocation(labels.values())
    return [control, *sorted(labels.keys() - {control})]


def require_allocation(arms: list[ArmInfo], spec: DatasetSpec) -> None:
    if spec.allocation and len(arms) > 1 and not all(is_among(arm.label, list(spec.allocation)) for arm in arms):
        raise _unfit_allocation([arm.label for arm in arms])


def _unfit_allocation(labels: Collection[str]) -> InvalidError:
    names = quote_all(sorted(labels))
    return InvalidError(
        "invalid_spec", f"{spec_field('allocation')} must give a share to each arm, and to no other: {names}."
    )
