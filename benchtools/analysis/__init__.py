"""From readings to slopes, intercepts, fitted models and verdicts."""
