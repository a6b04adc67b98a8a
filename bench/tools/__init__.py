"""What the benchmarks share: ways to drive the service, scorers, baselines and reports."""
