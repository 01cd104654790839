"""The simulator. Callers check every input first: compiled code checks no index."""
