"""Images to descriptors: the default model, any ONNX network, and checkpoint import."""
