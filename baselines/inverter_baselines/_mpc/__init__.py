"""`mpc`: the paper's search, made fit for real hardware."""
