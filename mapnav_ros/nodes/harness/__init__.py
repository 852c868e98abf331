"""Running the nodes from outside, for the demo, the benchmarks and the tests."""
