"""COAT: readable price rules for upsells, learned from offer logs."""
