"""The derivatives of a step, found by listening to the coupled solver. docs/solver.md gives the method.

During a period:    `listen` takes the solver's news to `edges`, `stretch` and `jumps`, which carry a part's
                    Jacobian along. `stretch` uses `maps`, `squares` and `loans`.
After it:           `readout` adds the slopes of the sensors and the reward; `following` those of a grid's
                    reference.
Backward:           `backward` multiplies by both.
Memory and Python:  `layout`; `linearise`, and `twin` for circuits that the LCL kernel runs.
"""
