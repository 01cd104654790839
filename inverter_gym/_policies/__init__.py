"""Finding policies, and adapting other libraries' models."""
