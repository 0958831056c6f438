"""Reading and checking offer logs, and binning their features."""
