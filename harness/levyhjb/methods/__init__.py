"""The numerical methods. `base` has the contract that each of them meets."""
