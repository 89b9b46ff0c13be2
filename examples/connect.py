"""Join `streamci serve --listen` with any program that speaks the wire protocol.

python connect.py run.sock ./sampler
STREAMCI_TOKEN=... python connect.py localhost:7070 ./sampler
"""

import os
import socket
import sys

address, *program = sys.argv[1:]
host, _, port = address.rpartition(":")
if host:
    connection = socket.create_connection((host, int(port)))
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
else:
    connection = socket.socket(socket.AF_UNIX)
    connection.connect(address)

# Unbuffered, so that the first request is left for the program to read.
greeting = connection.makefile("rb", buffering=0).readline()
if greeting.split()[:2] != [b"streamci", b"1"]:
    sys.exit(f"{address} does not speak version 1 of the protocol: {greeting!r}")
if token := os.environ.get("STREAMCI_TOKEN"):
    connection.sendall(f"token {token}\n".encode())
answer = connection.recv(256, socket.MSG_PEEK)
if answer.startswith(b"error"):
    sys.exit(answer.decode().strip())

os.dup2(connection.fileno(), 0)
os.dup2(connection.fileno(), 1)
os.execvp(program[0], program)
