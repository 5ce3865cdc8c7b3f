"""What needs no Node. The wire is written out again here, from docs/extension.md."""

import asyncio
import contextlib
import logging
import os
import pickle
import random
import struct
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

import zmq
import zmq.asyncio
from zmq.auth.thread import ThreadAuthenticator

import purezmq

REQUEST, ERROR, CANCEL, HELLO, ITEM, END, CREDIT, DRAIN, DRAINED = range(1, 10)
NOT_RUN = 0x80


def frame(kind, call_id, fields=b""):
    return b"\xffzmqcall" + bytes([kind]) + call_id.to_bytes(6) + fields


def amount(messages, size):
    return struct.pack("!II", messages, size)


def request(call_id, method="", credit=b""):
    flags = 0x01 | 0x08 | (0x04 if credit else 0)
    labels = struct.pack("!HH", 0, len(method)) + method.encode()
    return frame(REQUEST, call_id, bytes([flags]) + b"\xff" * 4 + credit + labels)


def damaged(rng, ids):
    """A good frame of any kind, with a few bytes changed, cut or added."""
    call_id, number = rng.choice(ids), lambda: rng.choice([0, 1, 2, 1000, 2**32 - 1])
    data = bytearray(
        rng.choice(
            [
                request(call_id, rng.choice(["", "count"])),
                request(call_id, "count", amount(number(), number())),
                frame(ERROR, call_id, bytes([rng.randrange(256)]) + b"\0\1a\0\2\xff\n"),
                frame(rng.choice([HELLO, CREDIT]), call_id, amount(number(), number())),
                frame(rng.choice([ITEM, END]), call_id, number().to_bytes(4)),
                frame(rng.choice([CANCEL, DRAIN, DRAINED]), call_id),
                frame(rng.randrange(12), call_id, rng.randbytes(rng.randrange(40))),
            ]
        )
    )
    for _ in range(rng.randrange(3)):
        data[rng.randrange(8, len(data))] = rng.randrange(256)
    extra = rng.choice([0, 0, 0, 0, -1, -2, -5, 3, 9000])
    return bytes(data[:extra] if extra < 0 else data + bytes(extra))


def seeded():
    return random.Random(int(os.environ.get("FUZZ_SEED", 1)))


async def until(condition):
    while not condition():
        await asyncio.sleep(0.001)


class Fixture(unittest.IsolatedAsyncioTestCase):
    async def asyncSetUp(self):
        asyncio.get_running_loop().set_debug(False)
        self.context = zmq.asyncio.Context()
        self.addCleanup(self.context.destroy, 0)
        self.running = self.made = self.ended = 0
        self.gate = asyncio.Event()

    def bound(self, **options):
        socket = self.open(zmq.ROUTER, options)
        socket.bind("tcp://127.0.0.1:*")
        self.endpoint = socket.last_endpoint.decode()
        return socket

    def connected(self, kind=zmq.DEALER, **options):
        socket = self.open(kind, options)
        socket.connect(self.endpoint)
        return socket

    def open(self, kind, options):
        socket = self.context.socket(kind)
        for name, value in options.items():
            setattr(socket, name, value)
        self.addCleanup(socket.close, 0)
        return socket

    def serve(self, handlers=None, socket=None, **options):
        handlers = handlers or {"": self.echo, "held": self.held, "count": self.count}
        self.server = purezmq.Server(socket or self.bound(), handlers, **options)
        self.serving = asyncio.create_task(self.server.serve())
        self.addAsyncCleanup(self.stop, self.serving)

    async def stop(self, serving):
        serving.cancel()
        await asyncio.wait([serving])
        self.assertTrue(serving.cancelled() or serving.exception() is None)

    def client(self, **options):
        return purezmq.Client(self.connected(**options))

    async def echo(self, frames, call):
        return frames

    async def held(self, frames, call):
        self.running += 1
        try:
            await self.gate.wait()
            return frames
        finally:
            self.running -= 1

    async def count(self, frames, call):
        try:
            while True:
                self.made += 1
                yield bytes(65536)
        finally:
            self.ended += 1

    async def failure_of(self, call):
        with self.assertRaises(purezmq.CallError) as caught:
            await call
        return caught.exception.reason, caught.exception.may_have_run

    async def next_of(self, socket, kind):
        while (message := await socket.recv_multipart())[0][8:9] != bytes([kind]):
            pass
        return message


class ServerTest(Fixture):
    async def test_runs_no_more_handlers_than_its_concurrency(self):
        self.serve(concurrency=2)
        peer = self.connected()
        for call_id in (1, 2, 3):
            await peer.send_multipart([request(call_id, "held"), b"", b"a"])
        # Its refusal shows that the others have been read.
        await peer.send_multipart([frame(REQUEST, 4, b"\x02" + b"\xff" * 4), b"", b"a"])
        await self.next_of(peer, ERROR)
        self.assertEqual(self.running, 2)
        self.gate.set()
        replies = [(await self.next_of(peer, REQUEST))[0] for _ in range(3)]
        self.assertEqual(replies, [request(call_id, "held") for call_id in (1, 2, 3)])

    async def test_a_stalled_stream_holds_no_slot_and_ends_when_it_is_left(self):
        self.serve(concurrency=1)
        client = self.client()
        stream = client.stream(b"", method="count")
        await anext(stream)
        self.assertEqual(await client.request(b"a"), [b"a"])
        self.assertEqual(self.made, 4)
        await stream.aclose()
        await until(lambda: self.ended)

    async def test_tells_no_text_of_another_error_and_logs_it(self):
        async def leaks(frames, call):
            raise ValueError("secret")

        async def passes_on(frames, call):
            return await client.request(b"", method="other")

        async def returns_text(frames, call):
            return "text"

        self.serve({"leaks": leaks, "passes\non": passes_on, "text": returns_text})
        client = self.client()
        for method in ("leaks", "passes\non", "text"):
            with self.assertLogs("purezmq", logging.ERROR) as logs:
                failure = await self.failure_of(client.request(b"", method=method))
            self.assertEqual(failure, ("handler-failed", True))
            self.assertNotIn("\n", logs.records[0].getMessage())

    async def test_cancels_a_handler_when_its_time_is_up(self):
        timed = bytearray(request(1, "held"))
        timed[16:20] = (300).to_bytes(4)
        cancelled = asyncio.Event()

        async def waits(frames, call):
            try:
                await self.gate.wait()
            finally:
                cancelled.set()

        self.serve(waits)
        await self.connected().send_multipart([b"a broker", timed, b"", b"a"])
        await cancelled.wait()
        self.assertFalse(self.gate.is_set())

    async def test_sends_no_end_for_a_generator_that_returns_when_it_is_cancelled(self):
        async def tail(frames, call):
            with contextlib.suppress(asyncio.CancelledError):
                yield b"a"
                await self.gate.wait()
            self.ended += 1

        self.serve({"": self.echo, "tail": tail})
        peer = self.connected()
        await peer.send_multipart([request(1, "tail", amount(9, 9999)), b"", b""])
        await self.next_of(peer, ITEM)
        await peer.send_multipart([frame(CANCEL, 1), b"", b""])
        await until(lambda: self.ended)
        await peer.send_multipart([request(2), b"", b"a"])
        while (kind := (await peer.recv_multipart())[0][8]) != REQUEST:
            self.assertNotEqual(kind, END)

    async def test_quiet_streams_do_not_stop_it(self):
        async def tail(frames, call):
            yield b"a"
            await self.gate.wait()

        self.serve({"": self.echo, "tail": tail})
        client = self.client()
        streams = [client.stream(b"", method="tail") for _ in range(150)]
        await asyncio.gather(*map(anext, streams))
        self.assertEqual(await client.request(b"a"), [b"a"])

    async def test_survives_a_user_id_that_is_not_text(self):
        self.serve(socket=self.bound(rcvtimeo=0))
        reader, writer = await asyncio.open_connection(*self.endpoint[6:].split(":"))
        ready = b"\5READY\x0bSocket-Type\0\0\0\6DEALER\7User-Id\0\0\0\1\xff"
        writer.write(
            b"\xff" + bytes(8) + b"\x7f\3\0NULL" + bytes(48) + bytes([4, len(ready)]) + ready
        )
        await reader.readuntil(b"READY")
        writer.write(b"\0\4echo")
        await reader.readuntil(b"echo")
        writer.close()
        self.assertFalse(self.serving.done())

    async def test_reads_a_cancel_behind_a_flood_of_requests_that_have_no_call_frame(self):
        self.serve(concurrency=1)
        call = asyncio.create_task(self.client().request(b"", method="held"))
        await until(lambda: self.running)
        flooder = self.connected(sndhwm=0)
        with self.assertLogs("purezmq") as logs:
            for _ in range(10_100):
                await flooder.send(b"a")
            await until(lambda: logs.records)
        call.cancel()
        await until(lambda: not self.running)
        self.assertIn("dropping", logs.output[0])

    async def test_cancels_the_stream_of_a_broker_that_it_has_dialled_and_that_has_gone(self):
        broker = self.open(zmq.DEALER, {})
        broker.bind("tcp://127.0.0.1:*")
        socket = self.open(zmq.ROUTER, {})
        self.serve(socket=socket)
        socket.connect(broker.last_endpoint)
        await broker.send_multipart([request(1, "count", amount(1, 1)), b"", b""])
        await self.next_of(broker, ITEM)
        broker.close(0)
        await until(lambda: self.ended)
        self.assertEqual(self.made, 1)

    async def test_a_drain_ends_though_a_req_client_calls_back_to_back(self):
        self.serve()
        peer = self.connected(zmq.REQ)

        async def keep_calling():
            while True:
                await peer.send(b"a")
                await peer.recv()
                self.made += 1

        calling = asyncio.create_task(keep_calling())
        await until(lambda: self.made)
        await self.server.drain(None)
        calling.cancel()
        self.assertIsNone(await self.serving)

    async def test_no_peer_can_cancel_or_credit_the_call_of_another(self):
        self.serve()
        victim, other = self.connected(), self.connected()
        await victim.send_multipart([request(1, "count", amount(1, 1)), b"", b""])
        await self.next_of(victim, ITEM)
        forged = [request(2), frame(CREDIT, 1, amount(9, 10**6)), frame(CANCEL, 1), request(3)]
        for data in forged:
            await other.send_multipart([data, b"", b"a"])
        await victim.send_multipart([b"a broker", frame(CANCEL, 1), b"", b""])
        await victim.send_multipart([request(2), b"", b"a"])
        for socket in (other, other, victim):
            await self.next_of(socket, REQUEST)
        self.assertEqual((self.made, self.ended), (1, 0))

    async def test_refuses_what_is_past_its_window_and_its_limit_on_streams(self):
        self.serve(concurrency=1)
        flooder = self.connected(sndhwm=0)
        for call_id in range(1, 600):
            await flooder.send_multipart([request(call_id, "held"), b"", b"a"])
        refusal = (await self.next_of(flooder, ERROR))[0]
        self.assertEqual(refusal, frame(ERROR, 502, bytes([NOT_RUN + 3, 0, 0, 0, 0])))
        self.gate.set()
        peer = self.connected()
        for call_id in range(1, 1002):
            await peer.send_multipart([request(call_id, "count", amount(1, 1)), b"", b""])
            last = await self.next_of(peer, ITEM if call_id <= 1000 else ERROR)
        self.assertEqual(last[0][15], NOT_RUN + 2)

    async def test_loses_none_of_many_requests_that_have_no_call_frame(self):
        self.serve(concurrency=1)
        peer = self.connected(sndhwm=0, rcvhwm=0)
        bodies = [[b"%d" % number] for number in range(3000)]
        for body in bodies:
            await peer.send_multipart(body)
        self.assertEqual([await peer.recv_multipart() for _ in bodies], bodies)

    async def test_a_peer_that_does_not_read_holds_up_no_other(self):
        self.serve(socket=self.bound(sndhwm=2), concurrency=1)
        deaf = self.connected(rcvhwm=1)
        await deaf.send_multipart([request(1, "count", amount(2**32 - 1, 2**32 - 1)), b"", b""])
        await until(lambda: self.server._congested)
        self.assertEqual(await self.client().request(b"a"), [b"a"])
        self.assertLess(self.made, 1000)
        deaf.close(0)
        await until(lambda: self.ended)

    async def test_no_call_frame_harms_another_call(self):
        async def few(frames, call):
            for _ in range(3):
                yield b"x"

        self.serve({"": self.echo, "held": self.held, "count": few})
        rng, client, peer = seeded(), self.client(), self.connected(sndhwm=0, rcvhwm=0)
        held = asyncio.create_task(client.request(b"theirs", method="held"))
        await peer.send_multipart([request(99, "held"), b"", b"ours"])
        await until(lambda: self.running == 2)
        for _ in range(2000):
            data = damaged(rng, [1, 2, 3])
            if data[9:15] != (99).to_bytes(6):
                await peer.send_multipart([data, b"", b"x"])
        await peer.send_multipart([request(100), b"", b"last"])
        while (await peer.recv_multipart())[0][9:15] != (100).to_bytes(6):
            pass
        self.gate.set()
        self.assertEqual(await held, [b"theirs"])
        while (await peer.recv_multipart())[-1] != b"ours":
            pass

    async def test_a_drain_finishes_its_calls_and_refuses_a_late_one_as_not_run(self):
        self.serve()
        peer = self.connected()
        await peer.send_multipart([request(1, "held"), b"", b"a"])
        await until(lambda: self.running)
        draining = asyncio.create_task(self.server.drain(None))
        await self.next_of(peer, DRAIN)
        await peer.send_multipart([request(2), b"", b"late"])
        self.assertEqual((await self.next_of(peer, ERROR))[0][15], NOT_RUN + 4)
        self.gate.set()
        self.assertEqual((await self.next_of(peer, REQUEST))[-1], b"a")
        peer.close(0)
        await asyncio.gather(draining, self.serving)

    async def test_a_drain_that_times_out_cancels_what_is_left(self):
        self.serve()
        call = asyncio.create_task(self.client().request(b"", method="held"))
        await until(lambda: self.running)
        with self.assertRaisesRegex(TimeoutError, "left 1 calls"):
            await self.server.drain(0.01)
        await self.serving
        self.assertEqual(
            (self.running, await self.failure_of(call)), (0, ("connection-lost", True))
        )


class ClientTest(Fixture):
    async def scripted(self, script):
        """A server answers the first request with the frames that `script` makes for its id."""
        router = self.bound()
        stream = self.client().stream(b"")
        first = asyncio.ensure_future(anext(stream))
        who, data, *_ = await router.recv_multipart()
        for answer in [frame(HELLO, 0, amount(9, 9999)), *script(int.from_bytes(data[9:15]))]:
            await router.send_multipart([who, answer, b"", b"x"])
        self.assertEqual(await first, [b"x"])
        return router, stream

    async def test_fails_a_stream_that_is_not_whole(self):
        for last in (ITEM, END):
            _, stream = await self.scripted(
                lambda i, last=last: [frame(ITEM, i, bytes(4)), frame(last, i, (2).to_bytes(4))]
            )
            self.assertEqual(await self.failure_of(anext(stream)), ("connection-lost", True))

    async def test_holds_no_more_of_a_stream_than_its_credit(self):
        router, stream = await self.scripted(
            lambda i: [frame(ITEM, i, count.to_bytes(4)) for count in range(600)]
        )
        self.assertEqual((await router.recv_multipart())[1][8], CANCEL)
        for _ in range(511):
            await anext(stream)
        self.assertEqual(await self.failure_of(anext(stream)), ("connection-lost", True))

    async def test_no_call_frame_harms_another_call(self):
        rng, router = seeded(), self.bound(sndhwm=0)
        client = self.client()
        calls = [asyncio.create_task(client.request(b"")) for _ in range(2)]
        (who, ours, *_), (_, theirs, *_) = [await router.recv_multipart() for _ in calls]
        for _ in range(2000):
            data = damaged(rng, [1, int.from_bytes(theirs[9:15])])
            if data[9:15] != ours[9:15]:
                await router.send_multipart([who, data, b"", b"x"])
        await router.send_multipart([who, ours, b"", b"unharmed"])
        self.assertEqual(await calls[0], [b"unharmed"])
        client.close()
        await asyncio.gather(*calls, return_exceptions=True)

    async def test_cancels_its_handler_when_it_is_cancelled(self):
        self.serve()
        call = asyncio.create_task(self.client().request(b"", method="held"))
        await until(lambda: self.running)
        call.cancel()
        await until(lambda: not self.running)
        self.assertTrue(call.cancelled())

    async def test_says_why_a_call_has_failed(self):
        self.serve()
        client = self.client()
        await client.request(b"")
        self.assertEqual(await self.failure_of(client.request(b"", deadline=0)), ("timeout", False))
        with self.assertRaises(TimeoutError):
            await client.request(b"", method="held", timeout=0.01)
        call = asyncio.create_task(client.request(b"", method="held"))
        await asyncio.sleep(0)
        client.close()
        self.assertEqual(await self.failure_of(call), ("closed", True))
        self.assertEqual(await self.failure_of(client.request(b"")), ("closed", False))

    async def test_does_not_leave_a_failed_call_for_a_server_that_comes_later(self):
        socket = self.open(zmq.DEALER, {})
        client = purezmq.Client(socket)
        socket.connect("ipc://" + self.enterContext(tempfile.TemporaryDirectory()) + "/nobody")
        with self.assertRaises(purezmq.CallError) as caught:
            await client.request(b"", timeout=0.01)
        copy = pickle.loads(pickle.dumps(caught.exception))
        self.assertEqual((copy.reason, copy.may_have_run), ("no-peer", False))

    async def test_loses_no_call_to_a_stranger_at_its_own_port(self):
        socket, worker = self.open(zmq.DEALER, {}), self.open(zmq.ROUTER, {})
        client = purezmq.Client(socket)
        socket.bind("tcp://127.0.0.1:*")
        self.serve(socket=worker)
        worker.connect(socket.last_endpoint)
        call = asyncio.create_task(client.request(b"a", method="held"))
        await until(lambda: self.running)
        _, writer = await asyncio.open_connection(*socket.last_endpoint.decode()[6:].split(":"))
        await until(lambda: client._strangers)
        writer.close()
        await until(lambda: not client._strangers)
        self.gate.set()
        self.assertEqual([await call, await client.request(b"b")], [[b"a"], [b"b"]])

    async def test_hears_at_once_that_it_is_denied(self):
        authenticator = ThreadAuthenticator(zmq.Context.shadow(self.context.underlying))
        authenticator.start()
        self.addCleanup(authenticator.stop)
        authenticator.configure_plain(passwords={"ada": "right"})
        self.serve(socket=self.bound(plain_server=True))
        socket = self.open(zmq.DEALER, {"plain_username": b"ada", "plain_password": b"wrong"})
        client = purezmq.Client(socket)
        socket.connect(self.endpoint)
        self.assertEqual(await self.failure_of(client.request(b"")), ("denied", False))

    async def test_refuses_what_would_not_arrive(self):
        self.bound()
        client = self.client()
        for frames, headers in (("text", None), (["text"], None), ([1], None), (b"", {"a": 1})):
            with self.assertRaises(TypeError):
                await client.request(frames, headers=headers)
        with self.assertRaises(ValueError):
            await client.request(b"", headers={"a": "x" * 8192})

    def test_keeps_no_program_from_ending(self):
        terminating = ("socket.close(0); context.term()", "del socket, client; context.term()")
        for ending in ("pass", "context.destroy(0)", *terminating):
            program = (
                "import purezmq, zmq.asyncio; context = zmq.asyncio.Context(); "
                f"socket = context.socket(zmq.DEALER); client = purezmq.Client(socket); {ending}"
            )
            done = subprocess.run([sys.executable, "-c", program], cwd=Path(__file__).parent)
            self.assertEqual(done.returncode, 0)
