"""Works out how the units were assigned: the arms, the strata and any ramp."""
