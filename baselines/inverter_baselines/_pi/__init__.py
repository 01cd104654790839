"""`pi-pwm`: classical current control of a grid inverter on the duty action.

`design` finds the gains on the linear `model`, and `parameters` gathers them with all else that is fixed.
`kernel` runs them, with `ripple`, `limiter`, `midpoint` and `modulator`.
"""
