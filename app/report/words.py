"""Each kind's answer in plain sentences, for reports and terminals. Pass them through `printable` for a terminal."""

from collections.abc import Iterable
from itertools import groupby

from app.contracts.priors import LearnResult
from app.contracts.results import (
    AssumptionTestsResult,
    BacktestResult,
    Comparison,
    Decision,
    DesignOption,
    DesignResult,
    Effect,
    Estimate,
    ForecastResult,
    JobResult,
    PlanResult,
    ReadoutResult,
    Score,
    SensitivityResult,
    TippingPoint,
    Total,
)
from app.contracts.specs import ReadoutMetric, outcome_name
from app.report.drivers import side_of_zero
from app.report.figures import (
    amount_format,
    chance,
    estimate_and_interval,
    figure,
    is_whole,
    joined,
    lift_format,
    model_name,
    number_format,
    share,
)
from app.report.terms import PLAIN, Terms

VERDICTS = {
    "reliable": "The forecast is reliable.",
    "caution": "Treat the forecast with caution.",
    "unreliable": "The forecast is unreliable.",
}
MODELS = {
    "auto": "the default, a blend of many forecasts",
    "linear": "each period predicted from the metrics before it",
    "constant": "the mean of the observed effects, carried forward",
    "last": "the last observed effect, carried forward",
}
RULES = {
    "ship": "This prior’s rule, asked six times",
    "best_call": "Its best call, a quarter of the way",
    "significance": "A significant lift, a quarter of the way",
    "significance_at_any_look": "A significant lift at any of the six looks",
}
CHECKS = {
    "sample_ratio": "Are the arms as large as planned?",
    "balance": "Were the arms alike before the start?",
    "attrition": "Do the arms lose data at the same rate?",
    "comparability": "Do units that stood alike have the same outcome, whatever the period?",
    "parallel_trends": "Where the outcome shifts between periods, does it shift alike in both arms?",
    "stability": "Does each period follow from the earlier ones in the same way?",
}


def headlines(result: JobResult, terms: Terms = PLAIN) -> list[str]:
    """Return the answer to any kind of job: a line for each treated arm, or one for them all."""
    match result:
        case ForecastResult():
            return [headline(result, each, terms) for each in result.comparisons if each.segment is None]
        case ReadoutResult():
            return [decision_headline(each, terms) for each in result.decisions]
        case BacktestResult():
            arms = dict.fromkeys(score.arm for score in result.scores)
            return [backtest_headline(result, arm, terms) for arm in arms]
        case AssumptionTestsResult():
            return [checks_headline(result, terms)]
        case SensitivityResult():
            return [sensitivity_headline(result, each, terms) for each in result.tipping_points]
        case PlanResult():
            return [plan_headline(result, terms)]
        case DesignResult():
            return [design_headline(result, terms)]
        case LearnResult():
            return [learn_headline(result, terms)]


def chance_of_gain(estimate: Estimate, better: str = "higher") -> str:
    above = estimate.chance_positive
    return chance(above if above is None or better == "higher" else 1 - above)


def lift_or_effect(effect: Effect | Total, interval_name: str = "") -> str:
    """Write the lift as "+2.1% (+0.4% to +3.9%)", or the effect where there is no lift."""
    if effect.relative and is_whole(effect.relative):
        return estimate_and_interval(effect.relative, lift_format([effect.relative]), interval_name)
    return estimate_and_interval(effect, number_format([effect]), interval_name) if is_whole(effect) else "no forecast"


def lift_sentence(result: ForecastResult, comparison: Comparison, terms: Terms = PLAIN) -> str:
    when = f"{'as of' if result.of_readings else 'in'} {terms.at(result.horizon)}"
    if comparison.on == "total":
        when = f"in total over {terms.count(result.horizon)}"
    if not comparison.effects or not is_whole(comparison.judged):
        return f"No effect of {comparison.arm} on {outcome_name(result.outcome)} could be forecast {when}."
    size = lift_or_effect(comparison.judged, f"{result.level * 100:g}% interval ")
    measure = (
        outcome_name(result.outcome) if comparison.on == "total" else terms.measure(result.outcome, result.of_readings)
    )
    return f"Against {comparison.control}, {comparison.arm} is forecast to change {measure} by {size} {when}."


def chance_sentence(final: Estimate) -> str:
    return f"The chance of a gain, if higher is better, is {chance_of_gain(final)}."


def value_sentence(result: ForecastResult, comparison: Comparison, terms: Terms = PLAIN) -> str:
    """Say what a launch is worth. It is empty unless that, or a decision on the total, was asked for."""
    value = comparison.value
    if not (value and is_whole(value) and (result.values_a_launch or comparison.on == "total")):
        return ""
    reach = f"per {terms.unit}" if result.population == 1 else f"for {result.population:,.0f} {terms.units}"
    discount = f", discounted at {100 * result.discount_rate:g}% a year" if result.discount_rate else ""
    lift = f" That is a lift of {lift_or_effect(value)} on the total." if is_whole(value.relative) else ""
    return (
        f"Over {terms.count(result.horizon)}{discount}, a launch changes {outcome_name(result.outcome)} by "
        f"{estimate_and_interval(value, amount_format(value))} {reach}.{lift}"
    )


def call_sentence(decision: Decision) -> str:
    """Say what to do if one cannot wait. It is empty for any other decision."""
    if decision.decision != "keep_running" or not decision.best_call:
        return ""
    loss = decision.expected_loss
    risk = (
        ""
        if loss is None
        else f" On average, that call gives up {100 * loss:.2g} points of lift against the right one."
    )
    return f"If you must choose today, {'ship' if decision.best_call == 'ship' else 'do not ship'}.{risk}"


def threshold_phrase(metric: ReadoutMetric) -> str:
    """Return what the decision asks of a metric."""
    size, total = f"{100 * metric.threshold:g}%", " in total" * (metric.on == "total")
    if metric.role == "goal":
        return (f"gain over {size}" if metric.threshold else "any gain") + total
    if metric.role == "guardrail":
        return (f"harm under {size}" if metric.threshold else "no likely harm") + total
    return "none"


def headline(result: ForecastResult, comparison: Comparison, terms: Terms = PLAIN) -> str:
    """Return the lift at the horizon with its interval, the chance of a gain, and the verdict."""
    sentences = [lift_sentence(result, comparison, terms)]
    if not comparison.effects or not is_whole(final := comparison.judged):
        return sentences[0]
    if final.chance_positive is not None:
        sentences.append(chance_sentence(final))
    level = comparison.verdict.level
    return " ".join([VERDICTS[level], *sentences] if level == "unreliable" else [*sentences, VERDICTS[level]])


def decision_headline(decision: Decision, terms: Terms = PLAIN) -> str:
    if decision.more_periods == 0:
        return f"No clear answer for {decision.arm}, and waiting will probably not bring one."
    if decision.decision == "keep_running":
        wait = f" for about {terms.count(decision.more_periods, 'more')}" if decision.more_periods else ""
        return f"Keep running {decision.arm}{wait}."
    if decision.decision == "review":
        conflict = any(reason.code == "goals_conflict" for reason in decision.reasons)
        why = "its goals conflict" if conflict else "the forecast is in doubt"
        return f"Review {decision.arm} before deciding: {why}."
    return f"Ship {decision.arm}." if decision.decision == "ship" else f"Do not ship {decision.arm}."


def mean_misses(scores: Iterable[Score]) -> dict[str, float]:
    """Return each model's mean miss, the closest first. Only models that ran at every scored cut-off count."""
    ran = sorted((score for score in scores if score.bias is not None), key=_model_and_options)
    cuts = {score.observed_periods for score in ran}
    misses: dict[str, float] = {}
    for (model, _), group in groupby(ran, _model_and_options):
        own = {score.observed_periods: score.bias or 0 for score in group}
        if set(own) == cuts:
            mean = sum(own.values()) / len(own)
            misses[model] = min(mean, misses.get(model, mean))
    return dict(sorted(misses.items(), key=lambda item: item[1]))


def _model_and_options(score: Score) -> tuple[str, str]:
    return score.model, str(score.options)


def backtest_headline(result: BacktestResult, arm: str, terms: Terms = PLAIN) -> str:
    scores = [score for score in result.scores if score.arm == arm and score.bias is not None]
    if not scores:
        return f"No model gave a forecast for {arm} that could be scored."
    misses = mean_misses(scores)
    if not misses:
        return f"No model could forecast {arm} from every cut-off, so none is ranked."
    best, miss = next(iter(misses.items()))
    name, misses_by = f"“{model_name(best)}”", f"by {figure(miss)} on average"
    effects = f"the later effects of {arm} on {terms.measure(result.outcome)}"
    if len(misses) == 1:
        return f"The model {name} would have missed {effects} {misses_by}."
    return f"The model {name} would have come closest to {effects}, missing them {misses_by}."


def checks_headline(result: AssumptionTestsResult, terms: Terms = PLAIN) -> str:
    ran = {test.name for test in result.tests if test.status != "not_applicable"}
    failed = dict.fromkeys(model_name(test.name) for test in result.tests if test.status == "fail")
    data = f"the first {terms.count(result.observed_periods)}"
    if not ran:
        return f"No check could run on {data}."
    if failed:
        return (
            f"The experiment fails {len(failed)} of the {len(ran)} checks that could run on {data}: {joined(failed)}."
        )
    return f"The experiment passes every check that could run on {data} ({len(ran)} of {len(CHECKS)})."


def sensitivity_headline(result: SensitivityResult, base: TippingPoint, terms: Terms = PLAIN) -> str:
    subject = f"effect of {base.arm} on {outcome_name(result.outcome)} in {terms.at(result.horizon)}"
    if not is_whole(base):
        return f"No {subject} could be forecast, so there is nothing to overturn."
    if not (side := side_of_zero(base)):
        return f"The {subject} could go either way, even before any assumption is changed."
    found = f"The forecast {'rise' if side > 0 else 'fall'} in {outcome_name(result.outcome)} under {base.arm}"
    noisy = [each for each in result.omitted if each.theta]
    refits = [each for each in (*result.subsets, *noisy) if each.arm == base.arm]
    if not refits:
        return f"{found} is clear of zero; no change to the model was tried."
    lost = sum(side_of_zero(each) != side for each in refits)
    if lost:
        return f"{found} is no longer clear under {lost} of the {len(refits)} changes tried."
    return f"{found} stays clear of zero under every change tried ({len(refits)})."


def plan_headline(result: PlanResult, terms: Terms = PLAIN) -> str:
    run = result.recommended_periods
    if run == result.observed_periods:
        return "There is no need to run longer: the forecast’s interval is already as narrow as the target."
    if run:
        more = terms.count(run - result.observed_periods, "more")
        return f"Run for {more}, to {terms.at(run)}, to narrow the forecast’s interval to the target."
    if not result.options or result.options[-1].expected_width is None:
        return result.message
    return f"Running longer will not narrow the forecast’s interval to the target: that takes more {terms.units}."


def design_headline(result: DesignResult, terms: Terms = PLAIN) -> str:
    aim = f"a lasting lift of {100 * result.lift:+.3g}% in {outcome_name(result.outcome)}"
    if best := result.recommended:
        return f"To find {aim}, run for {terms.count(best.observed_periods)} with {best.units:,} {terms.units}."
    size = (
        f"{result.units_per_period:,} {terms.units} a {terms.period} are too few" if result.units_per_period else None
    )
    return f"{size or 'No practical size is enough'} to find {aim} with a power of {result.target_power:.0%}."


def design_detail(result: DesignResult, terms: Terms = PLAIN) -> str:
    def run(option: DesignOption) -> str:
        return f"{terms.count(option.observed_periods)} with {option.units:,} {terms.units}"

    best, first, last = result.recommended, result.options[0], result.options[-1]
    if not best:
        way_out = f"Let more {terms.units} in, or plan for a larger lift" if result.units_per_period else "Ask for less"
        return f"After {run(last)}, the chance of “ship” is {chance(last.power)}. {way_out}."
    others = [] if result.units_per_period else [run(each) for each in (first, last) if each != best]
    also = f" So it is after {', or '.join(others)}." if others else ""
    return f"The chance that a readout has said “ship” by then is {chance(best.power)}.{also}"


def learn_headline(result: LearnResult, terms: Terms = PLAIN) -> str:
    return (
        f"In {result.experiments} past experiments, about {share(result.lift_left[-1])} of a true early lift was left "
        f"in {terms.at(len(result.lift_left))}."
    )
