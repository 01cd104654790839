"""Compiled inference. Callers check every input first: nothing here checks an index."""
