"""`mpc-pwm`: a continuous-set MPC with an observer, on the duty action."""
