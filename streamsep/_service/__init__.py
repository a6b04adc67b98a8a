"""The threads that run the engine between a source and the publisher."""
