"""`mpc-grid`, and all that `fcs-mpc` shares with it on a grid. αβ quantities are complex."""
