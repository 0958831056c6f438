"""Measuring a pilot by synthetic control, and planning one."""
