"""Which warnings put an estimate in doubt, and the few words that say why."""

from collections.abc import Collection, Iterable

from streamci.errors import StreamCIWarning

# Warnings about cost leave the guarantee as it is; all others put it in doubt.
_HARMLESS = {
    "alpha_large",
    "budget_exceeded",
    "budget_too_small",
    "mean_near_zero",
    "denominator_near_zero",
    "near_threshold",
    "near_tie",
    "not_saved",
    "samples_not_saved",
    "table_ended",
    "summaries_left_out",
    "hidden_rows",
    "unit_chosen",
    "accepted",
}
_DOUBTS = {
    "kurtosis_exceeded": "rare large values matter more than was assumed",
    "variance_exceeded": "later samples vary more than the pilot allowed for",
    "zero_variance": "the samples were all equal, so a rare event may have been missed",
    "correlated_samples": "the samples do not look independent",
    "seed_unused": "the sampler may be repeating itself",
    "workers_differ": "the workers run another model than the caller",
    "repeated_samples": "some samples are repeats",
    "intervals_disagree": "earlier and later samples disagree",
    "control_mean_wrong": "a control's stated mean looks wrong",
    "pooled_groups": "the rows may pool several scenarios",
    "repeated_runs": "several rows may belong to one run",
    "missing_code": "a code for failed runs may have been counted as a value",
    "other_spelling": "rows of the same scenario may have been left out",
    "uneven_trials": "the trials do not look independent with one chance",
    "order_not_checked": "the file may be sorted",
    "failed_runs": "some failed runs seem not to be counted as such",
    "scenario_failed": "the scenario failed before it was done",
    "missing_runs": "some runs seem to be missing or out of order",
    "copied_files": "some files may be copies of others",
    "blank_lines": "blank lines may stand for missing values",
    "summary_row": "a summary row may have been counted",
    "comment_or_row": "a line may be either a comment or a sample",
    "column_in_doubt": "a column may have been misread",
    "sign_in_doubt": "a sign may have been misread",
    "suffix_left_out": "a scale suffix may have been left out",
}


def reasons(warnings: Iterable[StreamCIWarning]) -> list[str]:
    """Why these warnings put the guarantee in doubt; empty if they do not."""
    codes = dict.fromkeys(warning.code for warning in warnings if warning.code not in _HARMLESS)
    return [_DOUBTS.get(code, f"see the warning [{code}]") for code in codes]


def only_correlation(warnings: Iterable[StreamCIWarning]) -> bool:
    return reasons(warnings) == [_DOUBTS["correlated_samples"]]


def concerns(warning: StreamCIWarning, name: str, names: Collection[str]) -> bool:
    """Whether a warning bears on the estimate `name`. One about a baseline or another input bears on them all."""
    return warning.output == name or warning.output not in names


def doubted(warnings: Iterable[StreamCIWarning], names: tuple[str, ...] | None) -> list[bool]:
    """For each estimate, whether a warning puts it in doubt."""
    about = {warning.output for warning in warnings if warning.code not in _HARMLESS}
    concerns_all = bool(about - set(names or ()))
    return [concerns_all or name in about for name in names or [""]]
