"""What the report runs: the paper's claims, planted faults, coverage and speed."""
