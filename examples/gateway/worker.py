"""Answers with a stream of words. worker.mjs is the same in Node."""

import asyncio
import signal
from collections.abc import AsyncIterator

import zmq
import zmq.asyncio
from zmq.auth import load_certificate
from zmq.auth.asyncio import AsyncioAuthenticator

import purezmq


async def shout(frames: list[bytes], call: purezmq.Call) -> AsyncIterator[bytes]:
    yield f"Python, for request {call.headers.get('request-id')}:".encode()
    for word in frames[0].split():
        await asyncio.sleep(0.05)
        yield b" " + word.upper()
    yield b"\n"


class OnlyTheBroker:
    def callback(self, domain: str, key: bytes) -> bool:
        return key == load_certificate("broker.key")[0]


async def main(context: zmq.asyncio.Context) -> None:
    authenticator = AsyncioAuthenticator(context)
    authenticator.start()
    authenticator.configure_curve_callback("workers", OnlyTheBroker())

    socket = context.socket(zmq.ROUTER)
    socket.curve_publickey, socket.curve_secretkey = load_certificate("worker.key_secret")
    socket.curve_server, socket.zap_domain = True, b"workers"
    socket.bind("tcp://127.0.0.1:*")

    server = purezmq.Server(socket, {"shout": shout})
    asyncio.get_running_loop().add_signal_handler(
        signal.SIGTERM, lambda: asyncio.create_task(server.drain())
    )
    print(socket.get_string(zmq.LAST_ENDPOINT), flush=True)
    await server.serve()
    authenticator.stop()


with zmq.asyncio.Context() as context:
    asyncio.run(main(context))
