"""The baselines, compiled. Callers check every input first: nothing here checks an index."""
