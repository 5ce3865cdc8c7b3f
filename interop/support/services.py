"""pyzmq sockets for the tests of serve and request, all in one process.

Each line of input is a JSON order for a new socket in a thread of its own, and gets a line of
output: the endpoint that a server or broker has bound, or the replies that a client was given.
"""

import json
import sys
import threading

import zmq

context = zmq.Context()


def make(kind, options):
    socket = context.socket(getattr(zmq, kind))
    for name, value in options.items():
        setattr(socket, name, value.encode() if isinstance(value, str) else value)
    return socket


def bind(socket):
    socket.bind("tcp://127.0.0.1:*")
    return socket.last_endpoint.decode()


def say(value):
    print(json.dumps(value), flush=True)


def server(kind, options, endpoint=None, counts=False):
    socket = make(kind, options)
    if endpoint:
        socket.connect(endpoint)
    say(endpoint or bind(socket))
    while True:
        *envelope, body = socket.recv_multipart()
        answer = str(len(envelope)).encode() if counts else body.upper()
        socket.send_multipart([*envelope, answer])


def client(kind, options, endpoint, requests):
    socket = make(kind, options)
    socket.connect(endpoint)
    replies = []
    for request in requests:
        socket.send_multipart([frame.encode() for frame in request])
        replies.append([frame.decode() for frame in socket.recv_multipart()])
    socket.close()
    say(replies)


def broker(options):
    front, back = make("ROUTER", options), make("DEALER", options)
    say([bind(front), bind(back)])
    zmq.proxy(front, back)


for line in sys.stdin:
    order = json.loads(line)
    role = {"server": server, "client": client, "broker": broker}[order.pop("role")]
    threading.Thread(target=role, kwargs=order, daemon=True).start()
