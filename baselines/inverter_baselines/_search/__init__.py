"""What the predictive controllers share: the model of one phase and the exact search."""
