"""purezmq's calls for Python: a server and a client on pyzmq's asyncio sockets.

This one file needs Python 3.11 and pyzmq, and is meant to be copied into your project. It is under
the MIT licence. docs/python.md is its manual, and docs/extension.md describes the wire.

You make the socket, so its endpoints, CURVE and ZAP are pyzmq's own. Wrap it before you connect it.
Times are in seconds.
"""

from __future__ import annotations

import asyncio
import contextlib
import dataclasses
import enum
import inspect
import itertools
import logging
import math
import random
import statistics
import struct
import threading
import time
import uuid
import weakref
from collections import OrderedDict, deque
from collections.abc import AsyncGenerator, AsyncIterable, Awaitable, Callable, Mapping, Sequence
from typing import NamedTuple

import zmq
import zmq.asyncio
from zmq.utils.monitor import recv_monitor_message

__all__ = ["Call", "CallError", "Client", "Server", "ServiceError"]

_logger = logging.getLogger("purezmq")

Frames = list[bytes]
Message = bytes | Sequence[bytes]


class ServiceError(Exception):
    """An error that is meant for the caller. A handler raises it, and the caller gets a copy."""

    def __init__(self, code: str, message: str, details: bytes = b"") -> None:
        if not (isinstance(code, str) and isinstance(message, str) and isinstance(details, bytes)):
            raise TypeError("a ServiceError takes two strings, and bytes as its details")
        super().__init__(code, message, details)
        self.code = code
        self.message = message
        self.details = details
        # One from another service was meant for us, and not for our own caller.
        self._was_received = False

    def __str__(self) -> str:
        return f"{self.code!r}: {self.message!r}"


class CallError(Exception):
    """A call has failed. If `may_have_run` is false, it is safe to make again."""

    def __init__(self, reason: str, may_have_run: bool, cause: str) -> None:
        super().__init__(reason, may_have_run, cause)
        self.reason = reason
        self.may_have_run = may_have_run
        self._cause = cause

    def __str__(self) -> str:
        return f"{self.reason}: {self._cause}"

    def __reduce__(self) -> tuple[type[CallError], tuple[str, bool, str]]:
        return type(self), (self.reason, self.may_have_run, self._cause)


class _CallTimeout(CallError, TimeoutError):
    pass


@dataclasses.dataclass(frozen=True)
class Call:
    """What a handler learns of its call, besides the request's frames."""

    method: str
    #: The caller's own claims.
    headers: Mapping[str, str]
    #: When the caller stops waiting, as `time.time()` counts, or `math.inf`.
    deadline: float


Handler = Callable[[Frames, Call], Awaitable[Message | None] | AsyncIterable[Message]]


# The wire

_SIGNATURE = b"\xffzmqcall"
_MAX_FRAME = 8192
#: Of a request's frame, without its method and headers.
_MAX_FIXED_PART = 28
_NO_TIME_LIMIT = 2**32 - 1
_NOT_RUN = 0x80
_GREET, _HAS_BODY, _HAS_CREDIT, _HAS_LABELS = 0x01, 0x02, 0x04, 0x08

_Kind = enum.IntEnum("_Kind", "REQUEST ERROR CANCEL HELLO ITEM END CREDIT DRAIN DRAINED")


class _Reason(enum.IntEnum):
    SERVICE_ERROR = 0
    HANDLER_FAILED = 1
    OVERLOADED = 2
    NO_ROOM = 3
    DRAINING = 4
    STREAM_NOT_ACCEPTED = 5
    BODY_NOT_ACCEPTED = 6
    BEHIND_PROXY = 7
    NO_PEER = 8
    DENIED = 9
    TIMEOUT = 10
    CONNECTION_LOST = 11
    CLOSED = 12


class _Amount(NamedTuple):
    messages: int = 0
    size: int = 0

    @staticmethod
    def of(frames: Frames) -> _Amount:
        return _Amount(1, sum(len(frame) + 256 for frame in frames))

    def plus(self, other: _Amount, times: int = 1) -> _Amount:
        return _Amount(self.messages + times * other.messages, self.size + times * other.size)

    def is_below(self, limit: _Amount, fraction: float = 1) -> bool:
        return self.messages < fraction * limit.messages and self.size < fraction * limit.size

    def encode(self) -> bytes:
        return struct.pack("!II", *self)


_NOTHING = _Amount()


@dataclasses.dataclass
class _CallFrame:
    """One of any kind. The fields of the other kinds keep their defaults."""

    kind: int
    id: int
    flags: int = 0
    time_left: float = math.inf
    method: str = ""
    headers: dict[str, str] = dataclasses.field(default_factory=dict)
    amount: _Amount = _NOTHING
    count: int = 0
    reason: int = 0
    code: str = ""
    message: str = ""


_UNKNOWN = _CallFrame(0, 0)


class _Reader:
    """Raises EOFError past the end."""

    def __init__(self, data: bytes, start: int) -> None:
        self._data = data
        self._at = start

    def number(self, size: int) -> int:
        return int.from_bytes(self._take(size))

    def text(self) -> str:
        return self._take(self.number(2)).decode(errors="replace")

    def amount(self) -> _Amount:
        return _Amount(self.number(4), self.number(4))

    def _take(self, size: int) -> bytes:
        self._at += size
        if self._at > len(self._data):
            raise EOFError
        return self._data[self._at - size : self._at]


def _parse(data: bytes) -> _CallFrame | None:
    """None for an ordinary frame. One that is cut short or too large is of an unknown kind."""
    if len(data) <= len(_SIGNATURE) or not data.startswith(_SIGNATURE):
        return None
    if len(data) > _MAX_FRAME:
        return _UNKNOWN
    read = _Reader(data, len(_SIGNATURE))
    try:
        frame = _CallFrame(read.number(1), read.number(6))
        match frame.kind:
            case _Kind.REQUEST:
                frame.flags, left = read.number(1), read.number(4)
                frame.time_left = math.inf if left == _NO_TIME_LIMIT else left / 1000
                if frame.flags & _HAS_CREDIT:
                    frame.amount = read.amount()
                if frame.flags & _HAS_LABELS:
                    count, frame.method = read.number(2), read.text()
                    frame.headers = {read.text(): read.text() for _ in range(count)}
            case _Kind.ERROR:
                frame.reason, frame.code, frame.message = read.number(1), read.text(), read.text()
            case _Kind.HELLO | _Kind.CREDIT:
                frame.amount = read.amount()
            case _Kind.ITEM | _Kind.END:
                frame.count = read.number(4)
            case _Kind.CANCEL | _Kind.DRAIN | _Kind.DRAINED:
                pass
            case _:
                return _UNKNOWN
    except EOFError:
        return _UNKNOWN
    return frame


def _encode(kind: _Kind, call_id: int, fields: bytes = b"", body: Frames | None = None) -> Frames:
    return [_SIGNATURE + kind.to_bytes(1) + call_id.to_bytes(6) + fields, b"", *(body or [b""])]


def _encode_text(text: str, limit: int | None = None) -> bytes:
    data = text.encode(errors="replace")
    if limit is not None:
        data = data[:limit].decode(errors="ignore").encode()
    return len(data).to_bytes(2) + data


def _encode_labels(method: str, headers: Mapping[str, str]) -> bytes:
    texts = [method, *itertools.chain.from_iterable(headers.items())]
    if not all(isinstance(text, str) for text in texts):
        raise TypeError("a method and headers must be strings")
    size = 2 + sum(2 + len(text.encode(errors="replace")) for text in texts)
    if _MAX_FIXED_PART + size > _MAX_FRAME:
        raise ValueError("a method and its headers may take about 8 KiB")
    return len(headers).to_bytes(2) + b"".join(map(_encode_text, texts))


def _to_frames(message: Message) -> Frames:
    """Copies a mutable buffer, which is the program's again from here on."""
    buffers = (bytes, bytearray, memoryview)
    frames = [message] if isinstance(message, buffers) else message
    if isinstance(frames, str) or not (
        isinstance(frames, Sequence) and all(isinstance(frame, buffers) for frame in frames)
    ):
        raise TypeError("a message must be bytes, or a list of bytes")
    return [bytes(frame) for frame in frames] or [b""]


# What both ends use


class _Change:
    """Lets tasks wait for a condition on state that is changed without a lock."""

    def __init__(self) -> None:
        self._event = asyncio.Event()

    def notify(self) -> None:
        self._event.set()
        self._event.clear()

    async def until(self, condition: Callable[[], object]) -> None:
        while not condition():
            await self._event.wait()


def _take_over(socket: zmq.asyncio.Socket, kind: zmq.SocketType) -> None:
    if not isinstance(socket, zmq.asyncio.Socket) or socket.type != kind:
        raise TypeError(f"the socket must be a {kind.name} from zmq.asyncio")
    # Without this, libzmq takes messages for a peer that it is still dialling.
    socket.set(zmq.IMMEDIATE, 1)
    socket.set(zmq.RCVTIMEO, -1)


def _send_now(socket: zmq.asyncio.Socket, frames: Frames) -> bool:
    """Returns false if the peer's queue is full. With DONTWAIT, pyzmq's future is already done."""
    sent = socket.send_multipart(frames, zmq.DONTWAIT)
    assert isinstance(sent, asyncio.Future)
    try:
        sent.result()
    except zmq.Again:
        return False
    return True


def _receive_now(socket: zmq.asyncio.Socket) -> Frames:
    """For a socket that is readable."""
    received = socket.recv_multipart(zmq.DONTWAIT)
    assert isinstance(received, asyncio.Future)
    frames: Frames = received.result()
    return frames


def _is_readable(socket: zmq.asyncio.Socket) -> bool:
    events = socket.get(zmq.EVENTS)
    return isinstance(events, int) and bool(events & zmq.POLLIN)


#: libzmq does not say when one peer's queue has room again, so a full one is tried this often.
_RETRY_INTERVAL = 0.005


# The server

#: What one peer may have waiting for a handler.
_WINDOW = _Amount(500, 16 * 1024**2)
#: The same for requests with no call frame, which cannot be refused.
_PLAIN_WINDOW = _Amount(10_000, 64 * 1024**2)
#: How long reading may pause for such a peer, and how long a stream keeps its slot by default.
_PATIENCE = 1
_DEFAULT_CONCURRENCY = 100
_MAX_STREAMS = 1000
_MAX_LOGS_A_SECOND = 10
#: A ROUTER sees no peer leave. So it writes to those with calls this often, and to all less often.
_PROBE_INTERVAL = 0.25
_IDLE_PROBE_EVERY = 20
#: In a drain: how long a peer has to answer, and how long one that has just connected has to call.
_ANSWER_PERIOD = 2
_QUIET_PERIOD = 0.05
#: For the last replies of a drain that has no timeout. Their peer may have gone for good.
_LONGEST_LINGER = 60


class _Peer:
    """One connection of a server."""

    def __init__(self, routing_id: bytes, user_id: str) -> None:
        self.routing_id = routing_id
        self.user_id = user_id
        self.is_greeted = False
        self.is_gone = False
        self.is_overflowing = False
        self.calls: set[_Served] = set()
        #: Those of them that it can name, by id.
        self.named: dict[int, _Served] = {}
        #: Those that have not started, in order of arrival.
        self.waiting: dict[_Served, None] = {}
        self.waiting_amount = _NOTHING
        self.started_since_hello = _NOTHING
        self.last_id = 0
        self.streams = 0
        #: The last drain that it was sent, and the last that it has answered.
        self.asked = 0
        self.answered = 0
        #: What libzmq has had no room for.
        self.outbox: deque[Frames] = deque()
        self.changed = _Change()


class _Served:
    """One request, from its arrival to its answer."""

    task: asyncio.Task[None]

    def __init__(self, peer: _Peer, frames: Frames, start: int, request: _CallFrame | None) -> None:
        self.peer = peer
        self.envelope = frames[:start]
        self.frames = frames[start:]
        self.amount = _Amount.of(frames)
        self.has_frame = request is not None
        self.is_direct = self.has_frame and start == 2
        self.request = request or _CallFrame(_Kind.REQUEST, 0)
        self.is_stream = bool(self.request.flags & _HAS_CREDIT)
        self.credit = self.request.amount
        self.arrived_at = time.monotonic()
        self.expires_at = self.arrived_at + self.request.time_left
        self.has_slot = False
        self.needs_slot = True
        self.is_cancelled = False
        self.changed = _Change()

    def cancel(self) -> None:
        # Only once, or the handler's own clean-up would be cancelled.
        if not self.is_cancelled:
            self.is_cancelled = True
            self.task.cancel()


class Server:
    """Answers the calls that come to a ROUTER. The socket is the server's from now on.

    `handlers` is one handler, or one for each method. A handler is an async function that returns
    its reply, or an async generator. A cancellation, or the end of the caller's time, cancels it.

    `concurrency` limits the handlers that run at once. By default that is 100, and a stream counts
    only in its first second.
    """

    def __init__(
        self,
        socket: zmq.asyncio.Socket,
        handlers: Handler | Mapping[str, Handler],
        *,
        concurrency: int | None = None,
    ) -> None:
        _take_over(socket, zmq.ROUTER)
        if concurrency is not None and concurrency < 1:
            raise ValueError("concurrency must be above 0")
        socket.set(zmq.ROUTER_MANDATORY, 1)
        self._socket = socket
        self._handlers = handlers
        self._slots = asyncio.Semaphore(concurrency or _DEFAULT_CONCURRENCY)
        self._limits_long_streams = concurrency is not None
        self._peers: dict[bytes, _Peer] = {}
        self._congested: set[_Peer] = set()
        self._calls: set[_Served] = set()
        #: How long recent handlers of each method have taken.
        self._durations: dict[str, deque[float]] = {}
        self._changed = _Change()
        self._is_serving = False
        self._drain: asyncio.Task[None] | None = None
        self._drain_round = 0
        #: A greeted peer has been sent an answer since the last drain frames.
        self._has_unconfirmed = True
        self._logged_at: deque[float] = deque([-math.inf], _MAX_LOGS_A_SECOND)

    async def serve(self) -> None:
        """Runs until the server has drained. If it is cancelled, so are the handlers."""
        if self._is_serving:
            raise RuntimeError("this server is already serving")
        self._is_serving = True
        closed = asyncio.create_task(self._changed.until(lambda: self._socket.closed))
        loops = [asyncio.create_task(run()) for run in (self._read, self._probe, self._flush)]
        try:
            done, _ = await asyncio.wait([closed, *loops], return_when=asyncio.FIRST_COMPLETED)
            if not self._socket.closed:
                done.pop().result()
        finally:
            self._is_serving = False
            for task in (closed, *loops):
                task.cancel()
            for call in self._calls:
                call.cancel()
            tasks = [closed, *loops, *(call.task for call in self._calls)]
            await asyncio.gather(*tasks, return_exceptions=True)

    async def drain(self, timeout: float | None = 10) -> None:
        """Sends callers elsewhere, finishes their calls and streams, and closes the socket.

        When the time is up it closes at once, and raises TimeoutError. Terminate the context before
        the program ends, so that the last replies leave.
        """
        self._drain = self._drain or asyncio.create_task(self._drain_and_close(timeout))
        await asyncio.shield(self._drain)

    # Reading

    async def _read(self) -> None:
        while True:
            # A waiting receive could hold a request that a drain would not see.
            while not _is_readable(self._socket):
                await self._socket.poll()
            parts = await self._socket.recv_multipart(copy=False)
            routing_id, *frames = (part.bytes for part in parts)
            sender = (routing_id, _user_id_of(parts[-1]))
            start = frames.index(b"") + 1 if b"" in frames else 0
            frame = _parse(frames[start - 2]) if start >= 2 else None
            if frame is None:
                await self._wait_for_room(self._peer_for(*sender))
            peer = self._peer_for(*sender)
            if frame is None or frame.kind == _Kind.REQUEST:
                self._on_request(_Served(peer, frames, start, frame))
            elif start == 2 and peer.is_greeted:
                self._on_call_frame(peer, frame)
            self._forget_if_idle(peer)
            # A receive that has not had to wait lets no other task run.
            await asyncio.sleep(0)

    async def _wait_for_room(self, peer: _Peer) -> None:
        """A request with no call frame cannot be refused, and libzmq cannot pause one peer.

        So all wait for it, but not for long: what would let the handlers go on may be unread.
        """
        if peer.waiting_amount.is_below(_PLAIN_WINDOW):
            peer.is_overflowing = False
        elif not peer.is_overflowing:
            try:
                async with asyncio.timeout(_PATIENCE):
                    await peer.changed.until(lambda: peer.waiting_amount.is_below(_PLAIN_WINDOW))
            except TimeoutError:
                peer.is_overflowing = True
                self._log("dropping the requests of a peer that has too many waiting")

    def _peer_for(self, routing_id: bytes, user_id: str) -> _Peer:
        """Under ZAP, another user that has taken a routing id can name none of the old calls."""
        peer = self._peers.get(routing_id)
        if peer and peer.user_id != user_id:
            self._on_gone(peer)
        if peer is None or peer.is_gone:
            peer = self._peers[routing_id] = _Peer(routing_id, user_id)
        return peer

    def _on_call_frame(self, peer: _Peer, frame: _CallFrame) -> None:
        call = peer.named.get(frame.id)
        if frame.kind == _Kind.DRAINED:
            peer.answered = frame.id
            self._changed.notify()
        elif frame.kind == _Kind.CANCEL and call:
            call.cancel()
        elif frame.kind == _Kind.CREDIT and call:
            call.credit = call.credit.plus(frame.amount)
            call.changed.notify()

    def _on_request(self, call: _Served) -> None:
        peer, request = call.peer, call.request
        needs_hello = request.flags & (_HAS_BODY | _HAS_CREDIT) and not peer.is_greeted
        if call.is_direct and (request.flags & _GREET or needs_hello):
            self._greet(peer)
        refusal = self._refusal_of(call)
        if refusal is None and call.frames and not peer.is_gone:
            self._accept(call)
        elif refusal is not None and len(peer.outbox) < 2 * _WINDOW.messages:
            self._fail(call, refusal + _NOT_RUN)

    def _refusal_of(self, call: _Served) -> _Reason | None:
        peer, flags = call.peer, call.request.flags
        is_greeted = call.is_direct and peer.is_greeted
        if flags & (_HAS_BODY | _HAS_CREDIT) and not call.is_direct:
            return _Reason.BEHIND_PROXY
        if flags & _HAS_BODY:
            return _Reason.BODY_NOT_ACCEPTED
        if is_greeted and self._drain_round:
            return _Reason.DRAINING
        if not peer.waiting_amount.is_below(_WINDOW if call.has_frame else _PLAIN_WINDOW):
            return _Reason.NO_ROOM if is_greeted else _Reason.OVERLOADED
        return _Reason.OVERLOADED if call.is_stream and peer.streams >= _MAX_STREAMS else None

    def _greet(self, peer: _Peer) -> None:
        if peer.is_greeted and peer.outbox:
            return
        peer.is_greeted = True
        self._say_hello(peer)
        if self._drain_round:
            self._ask_to_stop(peer)
            self._has_unconfirmed = True

    def _say_hello(self, peer: _Peer) -> None:
        first = next((call for call in peer.waiting if call.is_direct), None)
        last_to_leave = max(0, first.request.id - 1) if first else peer.last_id
        peer.started_since_hello = _NOTHING
        self._send(peer, _encode(_Kind.HELLO, last_to_leave, _WINDOW.encode()))

    # Running a call

    def _accept(self, call: _Served) -> None:
        peer = call.peer
        self._calls.add(call)
        peer.calls.add(call)
        peer.waiting[call] = None
        peer.waiting_amount = peer.waiting_amount.plus(call.amount)
        peer.streams += call.is_stream
        if call.is_direct:
            peer.last_id = call.request.id
            peer.named[peer.last_id] = call
        call.task = asyncio.create_task(self._run(call))
        # Not a `finally`, which a task that is cancelled before it starts would never reach.
        call.task.add_done_callback(lambda _: self._on_end(call))

    async def _run(self, call: _Served) -> None:
        had_to_wait = self._slots.locked()
        await call.peer.changed.until(lambda: not call.peer.outbox)
        await self._take_slot(call)
        self._leave_queue(call)
        method, started_at = call.request.method, time.monotonic()
        left = call.expires_at - started_at
        if left <= 0 or (had_to_wait and not call.is_stream and left < self._time_for(method)):
            self._fail(call, _Reason.OVERLOADED + _NOT_RUN)
            return
        if call.is_stream and not self._limits_long_streams:
            timer = asyncio.get_running_loop().call_later(_PATIENCE, self._go_without_slot, call)
            call.task.add_done_callback(lambda _: timer.cancel())
        limit = asyncio.timeout(left if left < math.inf else None)
        try:
            async with limit:
                await self._answer(call)
        except asyncio.CancelledError:
            # A handler can also get this from a task or a socket of its own.
            if not call.is_cancelled:
                self._fail(call, _Reason.HANDLER_FAILED)
            raise
        except Exception as error:
            if not limit.expired():
                self._on_error(call, error)
        if not call.is_stream:
            self._add_duration(method, time.monotonic() - started_at)

    async def _answer(self, call: _Served) -> None:
        request, handlers = call.request, self._handlers
        handler = handlers.get(request.method) if isinstance(handlers, Mapping) else handlers
        if handler is None:
            raise ServiceError("UNIMPLEMENTED", f"there is no method {request.method!r}")
        deadline = time.time() + call.expires_at - time.monotonic()
        context = Call(request.method, request.headers, deadline)
        result = handler(call.frames, context)
        answer = await result if inspect.isawaitable(result) else result
        if isinstance(answer, AsyncIterable):
            try:
                await self._stream(call, answer)
            finally:
                if isinstance(answer, AsyncGenerator):
                    await answer.aclose()
        elif answer is not None and not call.task.cancelling():
            self._send(call.peer, call.envelope + _to_frames(answer))

    async def _stream(self, call: _Served, messages: AsyncIterable[Message]) -> None:
        if not call.has_frame:
            raise TypeError("the handler answers with a stream, and its client knows of none")
        if not call.is_stream:
            self._fail(call, _Reason.STREAM_NOT_ACCEPTED)
            return
        peer, call_id, count = call.peer, call.request.id, 0
        await self._wait_for_credit(call)
        async for message in messages:
            if call.task.cancelling():
                return
            body = _to_frames(message)
            call.credit = call.credit.plus(_Amount.of(body), -1)
            self._send(peer, _encode(_Kind.ITEM, call_id, count.to_bytes(4), body))
            count = (count + 1) % 2**32
            await asyncio.sleep(0)
            await self._wait_for_credit(call)
        # A generator that returns when it is cancelled has not come to its end.
        if not call.task.cancelling():
            self._send(peer, _encode(_Kind.END, call_id, count.to_bytes(4)))

    async def _wait_for_credit(self, call: _Served) -> None:
        """A stream that waits for its reader holds no slot."""
        if _NOTHING.is_below(call.credit) and not call.peer.outbox:
            return
        self._release_slot(call)
        await call.changed.until(lambda: _NOTHING.is_below(call.credit))
        await call.peer.changed.until(lambda: not call.peer.outbox)
        await self._take_slot(call)

    async def _take_slot(self, call: _Served) -> None:
        if call.needs_slot:
            call.has_slot = await self._slots.acquire()
        # That may have changed meanwhile.
        if not call.needs_slot:
            self._release_slot(call)

    def _go_without_slot(self, call: _Served) -> None:
        call.needs_slot = False
        self._release_slot(call)

    def _release_slot(self, call: _Served) -> None:
        if call.has_slot:
            call.has_slot = False
            self._slots.release()

    def _leave_queue(self, call: _Served) -> None:
        peer = call.peer
        if call not in peer.waiting:
            return
        del peer.waiting[call]
        peer.waiting_amount = peer.waiting_amount.plus(call.amount, -1)
        peer.started_since_hello = peer.started_since_hello.plus(call.amount)
        if peer.is_greeted and not (peer.outbox or peer.started_since_hello.is_below(_WINDOW, 0.5)):
            self._say_hello(peer)
        if not call.has_frame:
            peer.changed.notify()

    def _on_end(self, call: _Served) -> None:
        peer = call.peer
        self._release_slot(call)
        self._leave_queue(call)
        self._calls.remove(call)
        peer.calls.remove(call)
        peer.streams -= call.is_stream
        self._has_unconfirmed |= peer.is_greeted
        if peer.named.get(call.request.id) is call:
            del peer.named[call.request.id]
        self._forget_if_idle(peer)
        if not self._calls:
            self._changed.notify()

    def _on_error(self, call: _Served, error: Exception) -> None:
        if isinstance(error, ServiceError) and not error._was_received and call.has_frame:
            self._fail(call, _Reason.SERVICE_ERROR, error)
        else:
            self._log(f"the handler of {call.request.method!r} has failed", error)
            self._fail(call, _Reason.HANDLER_FAILED)

    def _log(self, problem: str, error: Exception | None = None) -> None:
        """A peer can cause these at will."""
        times, now = self._logged_at, time.monotonic()
        if len(times) < _MAX_LOGS_A_SECOND or now - times[0] >= 1:
            times.append(now)
            _logger.error("%s", problem, exc_info=error)

    def _fail(self, call: _Served, reason: int, error: ServiceError | None = None) -> None:
        if not call.has_frame:
            return
        error = error or ServiceError("", "")
        texts = _encode_text(error.code, 64) + _encode_text(error.message, 400)
        message = _encode(_Kind.ERROR, call.request.id, reason.to_bytes(1) + texts, [error.details])
        self._send(call.peer, call.envelope[:-2] + message)

    def _add_duration(self, method: str, duration: float) -> None:
        # A peer chooses the names.
        if method not in self._durations and len(self._durations) >= 256:
            self._durations.clear()
        self._durations.setdefault(method, deque(maxlen=32)).append(duration)

    def _time_for(self, method: str) -> float:
        """What a call needs. If only expired ones were skipped, each would start just too late."""
        durations = self._durations.get(method)
        if durations is None or len(durations) < 4:
            return 0
        return 1.1 * min(statistics.median(durations), 4 * durations[-1]) + 0.005

    # Writing

    def _send(self, peer: _Peer, frames: Frames) -> None:
        if peer.is_gone or (not peer.outbox and self._try_to_send(peer, frames)):
            return
        peer.outbox.append(frames)
        if peer not in self._congested:
            self._congested.add(peer)
            self._changed.notify()
            peer.changed.notify()

    def _try_to_send(self, peer: _Peer, frames: Frames) -> bool:
        """Returns false if it has to be tried again."""
        try:
            return self._socket.closed or _send_now(self._socket, [peer.routing_id, *frames])
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
        self._on_gone(peer)
        return True

    async def _flush(self) -> None:
        while True:
            await self._changed.until(lambda: self._congested)
            await asyncio.sleep(_RETRY_INTERVAL)
            for peer in list(self._congested):
                while peer.outbox and not peer.is_gone and self._try_to_send(peer, peer.outbox[0]):
                    peer.outbox.popleft()
                if peer.is_gone or not peer.outbox:
                    peer.outbox.clear()
                    self._congested.remove(peer)
                    self._forget_if_idle(peer)
                    peer.changed.notify()
                    self._changed.notify()

    async def _probe(self) -> None:
        for turn in itertools.count(1):
            await asyncio.sleep(_PROBE_INTERVAL)
            for peer in list(self._peers.values()):
                is_due = peer.calls or self._drain_round or turn % _IDLE_PROBE_EVERY == 0
                if not (peer.is_greeted and is_due) or peer.outbox:
                    continue
                self._say_hello(peer)
                # A client that has come back with its routing id no longer knows these.
                for call in [call for call in peer.named.values() if call.is_stream]:
                    self._send(peer, _encode(_Kind.CREDIT, call.request.id, _NOTHING.encode()))

    def _on_gone(self, peer: _Peer) -> None:
        peer.is_gone = True
        del self._peers[peer.routing_id]
        # As in Node, a request that wants no reply is still run after its sender has left.
        for call in peer.calls:
            if call.has_frame:
                call.cancel()
        self._changed.notify()

    def _forget_if_idle(self, peer: _Peer) -> None:
        if not (peer.is_gone or peer.is_greeted or peer.calls or peer.outbox):
            peer.is_gone = True
            del self._peers[peer.routing_id]

    # Draining

    async def _drain_and_close(self, timeout: float | None) -> None:
        linger = 0
        try:
            async with asyncio.timeout(timeout) as limit:
                await self._finish_work()
            end = limit.when()
            linger = max(1, int(1000 * (_LONGEST_LINGER if end is None else end - _loop_time())))
        except TimeoutError:
            raise TimeoutError(f"the drain timed out, and left {len(self._calls)} calls") from None
        finally:
            self._socket.close(linger)
            self._changed.notify()

    async def _finish_work(self) -> None:
        """Returns at a moment when no request is unread or unanswered."""
        await self._ask_all()
        await asyncio.sleep(_QUIET_PERIOD)
        while True:
            await self._changed.until(self._is_idle)
            if self._has_unconfirmed:
                await self._ask_all()
            elif self._is_serving and _is_readable(self._socket):
                await asyncio.sleep(0)
            else:
                return

    async def _ask_all(self) -> None:
        """An answer also shows that the peer has read all that it was sent before."""
        self._drain_round += 1
        self._has_unconfirmed = False
        for peer in [peer for peer in self._peers.values() if peer.is_greeted]:
            self._ask_to_stop(peer)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_ANSWER_PERIOD):
                await self._changed.until(self._have_all_answered)

    def _ask_to_stop(self, peer: _Peer) -> None:
        peer.asked = self._drain_round
        self._send(peer, _encode(_Kind.DRAIN, peer.asked))

    def _is_idle(self) -> bool:
        return not (self._calls or self._congested)

    def _have_all_answered(self) -> bool:
        return all(peer.answered >= peer.asked for peer in self._peers.values())


def _loop_time() -> float:
    return asyncio.get_running_loop().time()


def _user_id_of(frame: zmq.Frame) -> str:
    try:
        return str(frame.get("User-Id"))
    except (zmq.ZMQError, UnicodeDecodeError):
        return ""


# The client

#: What one stream may have unread, besides the message that passes it.
_STREAM_WINDOW = _Amount(512, 256 * 1024)

_WATCHED_EVENTS = (
    zmq.EVENT_ACCEPTED
    | zmq.EVENT_CONNECT_RETRIED
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_MONITOR_STOPPED
)

_CAUSES = {
    _Reason.HANDLER_FAILED: ("handler-failed", "the server's handler failed"),
    _Reason.OVERLOADED: ("overloaded", "the server did not start the request"),
    _Reason.NO_ROOM: ("overloaded", "the server had no room for the request"),
    _Reason.DRAINING: ("overloaded", "the server is draining"),
    _Reason.STREAM_NOT_ACCEPTED: ("unsupported", "the answer is a stream: call it with stream"),
    _Reason.BODY_NOT_ACCEPTED: ("unsupported", "the service takes no body"),
    _Reason.BEHIND_PROXY: ("unsupported", "a stream cannot pass a plain proxy: use forward there"),
    _Reason.NO_PEER: ("no-peer", "the broker has no peer"),
    _Reason.DENIED: ("denied", "the broker was denied"),
    _Reason.TIMEOUT: ("timeout", "the broker's call timed out"),
    _Reason.CONNECTION_LOST: ("connection-lost", "the broker lost its connection"),
    _Reason.CLOSED: ("closed", "the broker's socket was closed"),
}


class _Pending:
    """One call of a client."""

    def __init__(self, frames: Frames, labels: bytes, is_stream: bool, expires_at: float) -> None:
        self.frames = frames
        self.labels = labels
        self.is_stream = is_stream
        self.expires_at = expires_at
        #: Not 0 while it is with the server.
        self.id = 0
        self.knew_window = False
        self.unread: deque[Frames] = deque()
        self.count = 0
        self.credit = _STREAM_WINDOW
        self.credit_due = _NOTHING
        self.is_over = False
        self.error: Exception | None = None
        self.changed = _Change()


class _Connection:
    """What a client knows of its present connection."""

    def __init__(self, may_be_up: bool) -> None:
        self.may_be_up = may_be_up
        self.is_draining = False
        #: Set by the server's hello.
        self.window: _Amount | None = None
        #: The requests that may still be in the server's queue, by id.
        self.unstarted: dict[int, _Amount] = {}
        self.unstarted_amount = _NOTHING

    def release(self, call_id: int) -> None:
        amount = self.unstarted.pop(call_id, _NOTHING)
        self.unstarted_amount = self.unstarted_amount.plus(amount, -1)


def _watch(socket: zmq.asyncio.Socket, on_event: Callable[[int, int], None]) -> None:
    """Reports the socket's connections, from a thread.

    Only a thread that is blocked in a receive learns of `Context.term`, which would otherwise wait
    for ever for the monitor's socket. The shadow keeps `Context.destroy` from closing it meanwhile.
    """
    address = f"inproc://purezmq-monitor-{uuid.uuid4()}"
    shadow: zmq.Context[zmq.Socket[bytes]] = zmq.Context.shadow(socket.context.underlying)
    monitor = shadow.socket(zmq.PAIR)
    monitor.connect(address)
    socket.monitor(address, _WATCHED_EVENTS)
    # Or this thread would keep a forgotten client, and so its socket, for ever.
    listener = weakref.WeakMethod(on_event)

    def report(event: int, value: int) -> bool:
        if method := listener():
            method(event, value)
        return event != zmq.EVENT_MONITOR_STOPPED

    def run() -> None:
        with monitor, contextlib.suppress(zmq.ContextTerminated):
            while report((news := recv_monitor_message(monitor))["event"], news["value"]):
                pass

    threading.Thread(target=run, name="purezmq-monitor", daemon=True).start()


class Client:
    """Makes calls through a DEALER that has exactly one peer.

    The socket and its monitor are the client's from now on. Calls overlap. They fail with
    ServiceError or CallError, and cancelling one cancels its handler.
    """

    def __init__(self, socket: zmq.asyncio.Socket) -> None:
        _take_over(socket, zmq.DEALER)
        self._socket = socket
        #: Bounded for a client that makes no calls. Later events outdate earlier ones.
        self._events: deque[tuple[int, int]] = deque(maxlen=10_000)
        self._is_bound = False
        #: The descriptors of accepted connections that have finished no handshake.
        self._strangers: set[int] = set()
        # It may have connected before we began to watch.
        self._connection = _Connection(may_be_up=True)
        self._is_denied = False
        self._ids = itertools.count(random.randrange(1, 2**47))
        #: The calls that wait to be sent, in order, and those that have been, by id.
        self._waiting: OrderedDict[_Pending, None] = OrderedDict()
        self._sent: dict[int, _Pending] = {}
        #: The cancels, credits and so on that libzmq has had no room for.
        self._outbox: deque[Frames] = deque()
        #: The ids of the last calls that were given up with no hello to allow a cancel.
        self._uncancelled: deque[int] = deque(maxlen=1000)
        self._reader: asyncio.Task[None] | None = None
        self._retry: asyncio.TimerHandle | None = None
        _watch(socket, self._queue_event)

    async def request(
        self,
        frames: Message,
        *,
        method: str = "",
        headers: Mapping[str, str] | None = None,
        timeout: float | None = None,
        deadline: float = math.inf,
    ) -> Frames:
        """Returns the reply. `deadline` counts as `time.time()` does."""
        call = self._begin(frames, method, headers, False, min(deadline, _deadline_in(timeout)))
        try:
            await self._wait(call, None)
            return call.unread.popleft()
        finally:
            self._give_up(call)

    async def stream(
        self,
        frames: Message,
        *,
        method: str = "",
        headers: Mapping[str, str] | None = None,
        timeout: float | None = None,
        deadline: float = math.inf,
    ) -> AsyncGenerator[Frames, None]:
        """Yields the replies. `timeout` limits each wait, and `deadline` the whole call."""
        call = self._begin(frames, method, headers, True, deadline)
        try:
            while await self._wait(call, timeout):
                message = call.unread.popleft()
                self._give_credit(call, _Amount.of(message))
                yield message
        finally:
            self._give_up(call)

    def close(self) -> None:
        """Closes the socket. The calls that have not ended fail."""
        for call in [*self._waiting, *self._sent.values()]:
            self._give_up(call, CallError("closed", call.id != 0, "the socket was closed"))
        # Or a request whose call has failed would wait for a server, and run after all.
        self._socket.close(0)

    # A call's side

    def _begin(
        self,
        frames: Message,
        method: str,
        headers: Mapping[str, str] | None,
        is_stream: bool,
        deadline: float,
    ) -> _Pending:
        labels = _encode_labels(method, headers or {}) if method or headers else b""
        call = _Pending(
            _to_frames(frames), labels, is_stream, _loop_time() + deadline - time.time()
        )
        if self._socket.closed:
            raise CallError("closed", False, "the socket was closed")
        if self._reader is None or self._reader.done():
            self._retry = None
            self._reader = asyncio.create_task(self._read())
        self._waiting[call] = None
        self._catch_up()
        return call

    async def _wait(self, call: _Pending, timeout: float | None) -> bool:
        """Returns whether there is another message. A failure comes after the last."""
        end = min(call.expires_at, math.inf if timeout is None else _loop_time() + timeout)
        try:
            async with asyncio.timeout_at(end if end < math.inf else None):
                await call.changed.until(lambda: call.unread or call.is_over)
        except TimeoutError:
            # If the event loop was blocked, the answer may have come in time.
            self._catch_up()
            if not call.unread:
                self._give_up(call, self._timeout_of(call))
        if call.error and not call.unread:
            raise call.error
        return bool(call.unread)

    def _timeout_of(self, call: _Pending) -> CallError:
        if call.id or self._connection.window is not None:
            return _CallTimeout("timeout", call.id != 0, "no answer came in time")
        return _CallTimeout("no-peer", False, "there was no connection in time")

    def _give_credit(self, call: _Pending, amount: _Amount) -> None:
        due = call.credit_due = call.credit_due.plus(amount)
        if not (call.is_over or due.is_below(_STREAM_WINDOW, 0.5)):
            call.credit, call.credit_due = call.credit.plus(due), _NOTHING
            self._tell(_Kind.CREDIT, call.id, due.encode())

    def _give_up(self, call: _Pending, error: Exception | None = None) -> None:
        if call.is_over:
            return
        self._end(call, error)
        if call.id and self._connection.window is None:
            self._uncancelled.append(call.id)
        elif call.id:
            self._tell(_Kind.CANCEL, call.id)

    def _end(self, call: _Pending, error: Exception | None = None) -> None:
        self._waiting.pop(call, None)
        self._sent.pop(call.id, None)
        call.is_over, call.error = True, error
        call.changed.notify()

    # Writing

    def _tell(self, kind: _Kind, call_id: int, fields: bytes = b"") -> None:
        if self._connection.window is not None and not self._socket.closed:
            self._outbox.append(_encode(kind, call_id, fields))
            self._write(only_outbox=True)

    def _write(self, only_outbox: bool = False) -> None:
        while self._outbox and self._try_to_send(self._outbox[0]):
            self._outbox.popleft()
        while self._waiting and not (only_outbox or self._outbox) and self._has_room():
            if not self._try_to_request(next(iter(self._waiting))):
                return

    def _has_room(self) -> bool:
        connection = self._connection
        if not connection.may_be_up or connection.is_draining:
            return False
        # With no call outstanding one may always go, so a lost request cannot shut the window.
        window = connection.window
        return window is None or not self._sent or connection.unstarted_amount.is_below(window)

    def _try_to_request(self, call: _Pending) -> bool:
        connection, call_id = self._connection, next(self._ids)
        left = 1000 * (call.expires_at - _loop_time())
        if left <= 0:
            self._end(call, self._timeout_of(call))
            return True
        flags = (
            _GREET * (connection.window is None)
            + _HAS_CREDIT * call.is_stream
            + _HAS_LABELS * bool(call.labels)
        )
        fields = struct.pack("!BI", flags, math.ceil(min(left, _NO_TIME_LIMIT)))
        credit = _STREAM_WINDOW.encode() if call.is_stream else b""
        request = _encode(_Kind.REQUEST, call_id, fields + credit + call.labels, call.frames)
        if not self._try_to_send(request):
            return False
        del self._waiting[call]
        call.id, call.knew_window = call_id, connection.window is not None
        self._sent[call_id] = call
        if call.knew_window:
            self._hold(call)
        return True

    def _hold(self, call: _Pending) -> None:
        connection = self._connection
        amount = _Amount.of([bytes(_MAX_FIXED_PART) + call.labels, b"", *call.frames])
        connection.unstarted[call.id] = amount
        connection.unstarted_amount = connection.unstarted_amount.plus(amount)

    def _try_to_send(self, frames: Frames) -> bool:
        if _send_now(self._socket, frames):
            return True
        if self._retry is None:
            self._retry = asyncio.get_running_loop().call_later(_RETRY_INTERVAL, self._write_again)
        return False

    def _write_again(self) -> None:
        self._retry = None
        if not self._socket.closed:
            self._write()

    # Reading

    async def _read(self) -> None:
        try:
            while not self._socket.closed:
                await self._socket.poll()
                self._catch_up()
                await asyncio.sleep(0)
        finally:
            if self._socket.closed:
                self.close()

    def _queue_event(self, event: int, value: int) -> None:
        """Runs in the monitor's thread."""
        self._events.append((event, value))
        if self._reader:
            # If that loop has closed, the next call finds the event.
            with contextlib.suppress(RuntimeError):
                self._reader.get_loop().call_soon_threadsafe(self._catch_up)

    def _catch_up(self) -> None:
        """Reads what libzmq has, and then sends what can go."""
        if self._socket.closed:
            return
        while self._events:
            # What came before a close may still be queued.
            self._read_messages()
            self._on_event(*self._events.popleft())
        self._read_messages(limit=1000)
        for call in list(self._waiting) if self._is_denied else ():
            self._end(
                call, CallError("denied", False, "the server has refused our key or password")
            )
        self._write()

    def _read_messages(self, limit: int = 100_000) -> None:
        for _ in range(limit):
            if not _is_readable(self._socket):
                return
            frames = _receive_now(self._socket)
            frame = _parse(frames[0]) if frames[1:2] == [b""] else None
            if frame:
                self._on_frame(frame, frames[2:])

    def _on_event(self, event: int, value: int) -> None:
        if event == zmq.EVENT_ACCEPTED:
            self._is_bound = True
            self._strangers.add(value)
        elif event == zmq.EVENT_CONNECT_RETRIED:
            self._connection.may_be_up = False
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._connection.may_be_up, self._is_denied = True, False
            self._strangers.clear()
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self._is_denied = not self._is_bound
        elif event == zmq.EVENT_DISCONNECTED and value in self._strangers:
            self._strangers.remove(value)
        elif event == zmq.EVENT_DISCONNECTED:
            self._connection = _Connection(may_be_up=self._is_bound)
            self._outbox.clear()
            reason = "denied" if self._is_denied else "connection-lost"
            for call in list(self._sent.values()):
                # libzmq keeps what it has not written for the next connection.
                self._give_up(call, CallError(reason, True, "the connection has closed"))

    def _on_frame(self, frame: _CallFrame, body: Frames) -> None:
        connection, call = self._connection, self._sent.get(frame.id)
        if frame.kind in (_Kind.REQUEST, _Kind.ERROR, _Kind.END):
            connection.release(frame.id)
        if frame.kind == _Kind.HELLO:
            self._on_hello(frame)
        elif frame.kind == _Kind.DRAIN and connection.window is not None:
            connection.is_draining = True
            if not self._outbox:
                self._tell(_Kind.DRAINED, frame.id)
        elif call is None:
            if frame.kind == _Kind.CREDIT and not self._outbox:
                self._tell(_Kind.CANCEL, frame.id)
        elif frame.kind == _Kind.ERROR:
            self._on_failure(call, frame, body)
        elif frame.kind == _Kind.REQUEST and call.count == 0:
            call.unread.append(body)
            self._end(call)
        elif frame.kind in (_Kind.REQUEST, _Kind.ITEM, _Kind.END):
            self._on_item(call, frame, body)

    def _on_hello(self, frame: _CallFrame) -> None:
        connection = self._connection
        if connection.window is None:
            for call in self._sent.values():
                self._hold(call)
        # An empty window withdraws it.
        connection.window = frame.amount if frame.amount.messages else None
        for call_id in list(connection.unstarted):
            if call_id <= frame.id or connection.window is None:
                connection.release(call_id)
        while self._uncancelled:
            self._tell(_Kind.CANCEL, self._uncancelled.popleft())

    def _on_item(self, call: _Pending, frame: _CallFrame, body: Frames) -> None:
        has_credit = frame.kind == _Kind.END or _NOTHING.is_below(call.credit)
        is_next = frame.kind != _Kind.REQUEST and frame.count == call.count % 2**32
        if not (call.is_stream and is_next and has_credit):
            self._give_up(call, CallError("connection-lost", True, "the stream is broken"))
        elif frame.kind == _Kind.END:
            self._end(call)
        else:
            call.count += 1
            call.credit = call.credit.plus(_Amount.of(body), -1)
            call.unread.append(body)
            call.changed.notify()

    def _on_failure(self, call: _Pending, frame: _CallFrame, body: Frames) -> None:
        number = frame.reason & ~_NOT_RUN
        reason = _Reason(number if number <= max(_Reason) else _Reason.HANDLER_FAILED)
        may_have_run = call.count > 0 or not frame.reason & _NOT_RUN
        # Only where it cannot happen again, or a server could keep a call going round for ever.
        is_greeted = self._connection.window is not None
        is_handed_back = (reason == _Reason.NO_ROOM and is_greeted and not call.knew_window) or (
            reason == _Reason.DRAINING and self._connection.is_draining
        )
        if is_handed_back and not may_have_run:
            del self._sent[call.id]
            call.id = 0
            self._waiting[call] = None
        elif reason == _Reason.SERVICE_ERROR:
            error = ServiceError(frame.code, frame.message, b"".join(body[:1]))
            error._was_received = True
            self._end(call, error)
        else:
            name, cause = _CAUSES[reason]
            self._end(call, CallError(name, may_have_run, cause))


def _deadline_in(timeout: float | None) -> float:
    return math.inf if timeout is None else time.time() + timeout
