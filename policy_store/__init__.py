"""The policy document, how bookings match it, and where its versions are kept."""
