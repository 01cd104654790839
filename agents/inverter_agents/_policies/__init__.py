"""Learned policies: their files, and running them without torch."""
