"""What each booking would have done at each markup."""
