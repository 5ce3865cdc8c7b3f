"""Programs on python/purezmq.py, for the tests that have Node at the other end.

The argument is a JSON order. A server prints its endpoint, and drains at SIGTERM. A client takes a
JSON order on each line of its input, and prints a line for each.
"""

import asyncio
import json
import math
import os
import signal
import sys
import time
from pathlib import Path

import zmq
import zmq.asyncio

sys.path.insert(0, str(Path(__file__).parents[2] / "python"))
import purezmq

made = {"started": 0, "made": 0, "ended": 0}


def say(value):
    print(json.dumps(value), flush=True)


def make_socket(kind, options):
    socket = zmq.asyncio.Context.instance().socket(kind)
    for name, value in options.items():
        value = value.encode() if isinstance(value, str) else value
        setattr(socket, name.replace("curve", "curve_").replace("Id", "_id").lower(), value)
    return socket


async def echo(frames, call):
    await asyncio.sleep(0.002)
    return frames


async def describe(frames, call):
    left = None if call.deadline == math.inf else call.deadline - time.time()
    return json.dumps({"method": call.method, "headers": call.headers, "left": left}).encode()


async def refuse(frames, call):
    raise purezmq.ServiceError("NOT_FOUND", "no such ☃", frames[0])


async def count(frames, call):
    """The frames are how many messages, and the size of their padding."""
    made["started"] += 1
    try:
        for number in range(int(frames[0])):
            made["made"] += 1
            yield [b"%d" % number, bytes(int(frames[1]))]
    finally:
        made["ended"] += 1


async def broken(frames, call):
    yield b"first"
    raise purezmq.ServiceError("BROKEN", "")


async def hang(frames, call):
    say("hanging")
    try:
        await asyncio.Event().wait()
    finally:
        say("cancelled")


async def state(frames, call):
    return json.dumps({**made, "pid": os.getpid()}).encode()


async def server(options, endpoint="tcp://127.0.0.1:*", connects=False):
    socket = make_socket(zmq.ROUTER, options)
    (socket.connect if connects else socket.bind)(endpoint)
    handlers = {f.__name__: f for f in (echo, describe, refuse, count, broken, hang, state)}
    service = purezmq.Server(socket, {**handlers, "": echo})
    stop = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    say(socket.last_endpoint.decode())
    serving = asyncio.create_task(service.serve())
    await stop.wait()
    await service.drain(timeout=60)
    await serving


async def outcome_of(client, frames=("",), stream=False, take=None, **options):
    """The first frame of each message, and then how it has failed, if it has."""
    frames, texts = [frame.encode() for frame in frames], []
    try:
        if not stream:
            return [(await client.request(frames, **options))[0].decode()]
        async for first, *_ in client.stream(frames, **options):
            texts.append(first.decode())
            if len(texts) == take:
                break
    except purezmq.ServiceError as error:
        texts.append([error.code, error.message, error.details.decode()])
    except purezmq.CallError as error:
        texts.append([error.reason, error.may_have_run])
    return texts


async def keep_calling(client, stop):
    """Returns how many calls and streams there were, and those that were not right."""
    total, wrong = 0, []

    async def repeat(expected, **call):
        nonlocal total
        while not stop.is_set():
            outcome = await outcome_of(client, **call)
            total += 1
            if outcome != expected:
                wrong.append(outcome[-1])

    numbers = [str(number) for number in range(100)]
    stream = {"method": "count", "stream": True, "frames": ["100", "10000"]}
    calls = [repeat(["a"], method="echo", frames=["a"]) for _ in range(4)]
    await asyncio.gather(repeat(numbers, **stream), *calls)
    return {"total": total, "wrong": wrong}


async def client(options, endpoint):
    socket = make_socket(zmq.DEALER, options)
    socket.connect(endpoint)
    caller = purezmq.Client(socket)
    stop, load = asyncio.Event(), None
    while line := await asyncio.to_thread(sys.stdin.readline):
        order = json.loads(line)
        if order == "start":
            load = asyncio.create_task(keep_calling(caller, stop))
        elif order == "stop":
            stop.set()
            say(await load)
        else:
            say(await asyncio.gather(*(outcome_of(caller, **call) for call in order)))
    socket.close(0)


order = json.loads(sys.argv[1])
asyncio.run({"server": server, "client": client}[order.pop("role")](**order))
zmq.asyncio.Context.instance().term()
