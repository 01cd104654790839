"""`fcs-mpc`: the one-step controller of the literature on three-wire LC inverters."""
