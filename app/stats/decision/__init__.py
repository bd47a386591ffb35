"""From a forecast to a verdict on it, and from verdicts to a decision."""
