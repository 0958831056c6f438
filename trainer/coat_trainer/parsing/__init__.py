"""Columns of numbers, dates and currencies, from their cells: for logs, rule tables, pilots and sales files alike."""
