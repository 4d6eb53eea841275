"""The asv suite, in bench_*.py, and comparisons of speed within one run."""
