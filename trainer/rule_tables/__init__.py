"""Policies as tables that people file, edit and write by hand: one row a rule, one column a condition."""
