"""Measurements of speed, memory and quality, each beside a baseline in the same run."""
