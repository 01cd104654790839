"""The plant as Gymnasium environments."""
