"""Comparing policies on the same episodes."""
