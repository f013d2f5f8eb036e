"""Stands in for a Redis program on Windows: it has the lender run Linux's in this folder.

When either of the two ends, so does the other.
"""

import os
import socket

with socket.create_connection(("127.0.0.1", int(os.environ["SERVER_LENDER_PORT"]))) as lender:
    lender.sendall(f"{os.getcwd()}\n".encode())
    lender.recv(1)
