"""Exporting learned policies."""
