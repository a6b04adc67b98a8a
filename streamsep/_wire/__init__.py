"""ZeroMQ: the message format, the publisher, the subscriber and the hub."""
