"""What one training made: its policies, their summary, and the folder that holds them."""
