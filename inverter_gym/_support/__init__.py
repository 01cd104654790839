"""Tools that know nothing of inverters."""
