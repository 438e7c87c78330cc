"""Numerical methods that know no queue."""
