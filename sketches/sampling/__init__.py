"""Delphic sampling (APS-Estimator)."""
