"""What spans the store's domains. Every change to what is live goes through `entry.py`."""
