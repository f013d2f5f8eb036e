"""Some libraries connect without Python's sockets. Each module here probes some of them."""
