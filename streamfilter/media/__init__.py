"""PyAV and OpenCV: sources, decoding and encoding."""
