"""Training. Each algorithm has one file; `train.py` runs its rounds and keeps the checkpoints."""
