"""What the methods share whose value is the mean payoff of paths under a fitted policy."""
