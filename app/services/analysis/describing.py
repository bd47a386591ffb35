"""A fit's arrays as the figures and warnings of a result."""

import numpy as np

from app.contracts.results import Candidate, Effect, Estimate, Interval
from app.errors import Notice, counted, quote
from app.services.analysis.scan import Census
from app.services.analysis.setup import Setup
from app.stats.inference.intervals import Inferred


def cumulative(inferred: Inferred) -> Estimate:
    return Estimate(**_figures(inferred, -1))


def candidates(inferred: Inferred) -> list[Candidate]:
    return [
        Candidate(
            model=each.name,
            weight=each.weight,
            estimate=each.estimate[-2],
            lower=each.lower[-2],
            upper=each.upper[-2],
            forecast=list(each.estimate[:-1]),
        )
        for each in (inferred.blend.candidates if inferred.blend else ())
    ]


def effects(inferred: Inferred, observed: int) -> list[Effect]:
    return [
        Effect(
            period=index + 1,
            source="observed" if index < observed else "forecast",
            control_mean=control_mean,
            relative=Interval(estimate=lift[0], lower=lift[1], upper=lift[2]) if np.isfinite(lift).all() else None,
            **_figures(inferred, index),
        )
        for index, (control_mean, lift) in enumerate(zip(inferred.control_mean, inferred.relative.T, strict=True))
    ]


def _figures(inferred: Inferred, index: int) -> dict[str, float]:
    return {name: values[index] for name, values in vars(inferred.effect).items()}


@np.errstate(invalid="ignore")
def gaps(inferred: Inferred) -> list[Notice]:
    """Says why each null in a comparison is there."""
    band = inferred.effect
    lost = ~np.isfinite(band.estimate + band.std_error + band.lower + band.upper)[:-1]
    causes = {
        "undefined_estimate": (
            lost,
            "The effect or its interval does not exist in {}: the fit ran away, a ratio's denominator was zero, "
            "or there are too few units to bound it.",
        ),
        "no_variation": (
            (band.std_error[:-1] == 0) & ~lost,
            "The outcome does not vary between units in {}, so the interval has no width and there is no p-value.",
        ),
        "relative_undefined": (
            ~np.isfinite(inferred.relative).all(axis=0) & ~lost,
            "There is no relative lift in {}: the control's mean is zero, or cannot be told from zero.",
        ),
    }
    return [
        Notice(code, message.format(f"{counted(where.sum(), 'period')}, from period {where.argmax() + 1}"))
        for code, (where, message) in causes.items()
        if where.any()
    ]


def left_out(setup: Setup, census: Census) -> list[Notice]:
    lost = {
        arm.label: arm.units - int(used.sum())
        for arm, used in zip(setup.panel.manifest.arms, census.units, strict=True)
    }
    if not any(lost.values()):
        return []
    by_arm = ", ".join(f"{count:,} in {quote(label)}" for label, count in lost.items())
    message = (
        f"Left out: {counted(sum(lost.values()), 'unit')} without every needed value through period "
        f"{setup.observed} ({by_arm}). If the treatment affects who has values, the effects are biased."
    )
    return [Notice("units_left_out", message)]
