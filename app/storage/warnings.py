"""The warnings that a stored dataset gives to its owner and to each job."""

from collections.abc import Collection

from app.errors import Notice, counted, quote, spec_field
from app.storage.manifest import Manifest


def job_warnings(manifest: Manifest, metrics: Collection[str], first: int, last: int) -> list[Notice]:
    """Return the warnings that concern a job on some metrics and a range of periods."""
    doubts = [doubt.notice for doubt in manifest.doubts if doubt.concerns(metrics, first, last)]
    return [*manifest.warnings, *doubts, *absent_rows(manifest, first, last)]


def absent_rows(manifest: Manifest, first: int, last: int) -> list[Notice]:
    """Return the warning about absent rows in a range of periods."""
    count = sum(manifest.zero_filled[max(first - manifest.first, 0) : last - manifest.first + 1])
    message = (
        f"Counted as zero: {counted(count, 'absent row')} (a unit with no row in a period). If those values are "
        f"unknown, read the file again with {spec_field('absent', 'missing')}."
    )
    return [Notice("absent_rows", message)] if count else []


def dataset_warnings(manifest: Manifest) -> list[Notice]:
    warnings = job_warnings(manifest, manifest.metrics, manifest.first, manifest.last)
    blanks = {name: sum(info.missing) for name, info in manifest.metrics.items()}
    blanks |= {name: info.missing for name, info in manifest.covariates.items()}
    if listed := ", ".join(f"{count:,} in {quote(name)}" for name, count in blanks.items() if count):
        message = (
            f'Missing values: {listed}. With {spec_field("incomplete", "keep")}, the default for the model "auto", a '
            'unit counts where it has values. With "drop", the default for the others, a unit that lacks a needed '
            "one is left out."
        )
        warnings.append(Notice("missing_values", message))
    return warnings
