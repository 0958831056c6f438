"""Whether a table should go live. Start at `verdict.decide`, the only place in the trainer that says "promote".

The rest of the trainer measures, and reports `Findings`. Nothing here fits a model or reads an offer.
"""
