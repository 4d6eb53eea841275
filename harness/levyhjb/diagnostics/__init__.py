"""What can be learnt of a problem's data before solving it, for any method."""
