"""What a policy earns on offers that it never saw, and whether to promote it."""
