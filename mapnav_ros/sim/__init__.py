"""The small rendered town behind the demo and the tests."""
