"""`mpc-pwm`: a continuous-set MPC with an observer.

In each step `kernel` takes the readings, `observer` brings its beliefs up to date with `kalman`, and
`planner` improves the duties with `quadratic`. Both get their derivatives by running `model` on nudged lanes.
`layout` names the quantities and the memory, `tuning` has the constants, and `carrier` the timetable.
"""
