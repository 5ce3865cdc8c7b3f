"""A pyzmq peer. Takes its settings as JSON, prints its endpoint, and echoes every message.

A REQ or DEALER speaks first, with "start". Each reply then carries the next message to echo.
"""

import json
import sys

import zmq
from zmq.auth.thread import ThreadAuthenticator

settings = json.loads(sys.argv[1])
context = zmq.Context()
if "allow" in settings:
    authenticator = ThreadAuthenticator(context)
    authenticator.start()
    authenticator.configure_curve(domain="*", location=settings["allow"])

socket = context.socket(getattr(zmq, settings["type"]))
for name, value in settings.get("options", {}).items():
    setattr(socket, name, value.encode() if isinstance(value, str) else value)
(socket.bind if settings["binds"] else socket.connect)(settings["endpoint"])
print(socket.last_endpoint.decode(), flush=True)

if settings.get("starts"):
    socket.send_multipart([b"", b"start"] if settings["type"] == "DEALER" else [b"start"])
while True:
    socket.send_multipart(socket.recv_multipart())
