"""The pages at /console, where an analyst reads what is live and changes it."""
