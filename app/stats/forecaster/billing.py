"""What the units' payments show about buyers, prices and renewals."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BillingEvidence:
    """One arm against the control."""
