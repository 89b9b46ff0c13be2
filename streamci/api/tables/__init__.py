"""Tables from runs in hand: an interval for each scenario, or each scenario against the first."""
