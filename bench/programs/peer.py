"""One process of a case, for pyzmq. See terms.ts for the arguments and the stream's form."""

import json
import sys
import time

import zmq

role, shape, endpoint = sys.argv[1:4]
size = int(sys.argv[4])
server_public, server_secret, client_public, client_secret = (
    key.encode() for key in sys.argv[6:10]
)
DATA, START, STOP = 0, 1, 2
TYPES = {
    "push-pull": (zmq.PULL, zmq.PUSH),
    "dealer-router": (zmq.ROUTER, zmq.DEALER),
    "req-rep": (zmq.REP, zmq.REQ),
}


def marker(kind, count=0):
    return bytes([kind]) + count.to_bytes(4, "big") + bytes(size - 5)


def send_for(socket, milliseconds, limit):
    message, burst, count = marker(DATA), 1 if size > 1024 else 64, 0
    end = time.perf_counter() + milliseconds / 1000
    while count < limit and time.perf_counter() < end:
        for _ in range(burst):
            socket.send(message)
        count += burst
    return count


def stream(socket, milliseconds, limit):
    socket.send(marker(START))
    socket.send(marker(STOP, send_for(socket, milliseconds, limit)))
    return {}


def drain(socket):
    count, start = 0, 0
    while True:
        if shape == "dealer-router":
            socket.recv()
        body = socket.recv()
        assert len(body) == size
        if body[0] == DATA:
            count += 1
        elif body[0] == START:
            count, start = 0, time.perf_counter()
        else:
            assert count == int.from_bytes(body[1:5], "big")
            return {"rate": count / (time.perf_counter() - start)}


def round_trips(socket, milliseconds, _limit):
    message, times = bytes(size), []
    start = now = time.perf_counter()
    while now < start + milliseconds / 1000:
        socket.send(message)
        assert len(socket.recv()) == size
        before, now = now, time.perf_counter()
        times.append((now - before) * 1e6)
    times.sort()
    count = len(times)
    return {
        "rate": count / (now - start),
        "p50": times[count // 2],
        "p99": times[count * 99 // 100],
    }


socket = zmq.Context().socket(TYPES[shape][role == "connect"])
if role == "bind":
    if server_public != b"-":
        socket.curve_server, socket.curve_secretkey = True, server_secret
    socket.bind(endpoint)
    print(socket.last_endpoint.decode(), flush=True)
    while shape == "req-rep":
        socket.send(socket.recv())
    while True:
        print(json.dumps(drain(socket)), flush=True)
else:
    if server_public != b"-":
        socket.curve_serverkey = server_public
        socket.curve_publickey, socket.curve_secretkey = client_public, client_secret
    socket.connect(endpoint)
    run = round_trips if shape == "req-rep" else stream
    for order in sys.stdin:
        print(json.dumps(run(socket, *map(float, order.split()))), flush=True)
