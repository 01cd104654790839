"""The reproduction of Chen and Shen's results."""
