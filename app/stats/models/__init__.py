"""The paper's models, and the baselines that it compares them with."""
