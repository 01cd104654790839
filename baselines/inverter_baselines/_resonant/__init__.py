"""`pr-pwm`: classical linear control on the duty action."""
