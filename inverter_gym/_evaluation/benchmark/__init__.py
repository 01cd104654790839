"""A fixed suite of scenarios, scored against the best switching sequences that a search can find."""
