"""From users' keyword arguments and files to checked settings."""
