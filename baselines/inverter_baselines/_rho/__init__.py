"""The paper's controllers."""
