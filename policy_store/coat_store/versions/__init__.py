"""Versions, live pointers, tokens and the audit trail, in SQL."""
