"""Published checkpoints, read without their frameworks and written as ONNX."""
