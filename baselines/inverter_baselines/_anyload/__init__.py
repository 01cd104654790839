"""`mpc-anyload`: a predictive controller that works out its load as it runs.

A group is what is estimated and searched as one: a phase on four wires, all three phases on three wires.
"""
