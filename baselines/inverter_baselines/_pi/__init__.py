"""`pi-pwm`: classical current control of a grid inverter on the duty action.

`design` finds the gains on the linear `model`. `kernel` runs them, with `ripple`, `limiter` and `modulator`.
"""
