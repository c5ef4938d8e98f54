"""A process of the local pool: it reads pickled calls on standard input and answers on standard output."""

import os
import pickle
import sys
import threading
from queue import SimpleQueue
from typing import IO


def send(stream: IO[bytes], content: bytes) -> None:
    stream.write(len(content).to_bytes(8) + content)
    stream.flush()


def receive(stream: IO[bytes]) -> bytes:
    size = int.from_bytes(stream.read(8))
    content = stream.read(size)
    if not size or len(content) < size:
        raise EOFError
    return content


def serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a strategy prints must not mix with the answers
    calls: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=[calls], daemon=True).start()
    while True:
        try:
            answer = pickle.dumps((pickle.loads(calls.get())(), None))
        except Exception as error:
            answer = pickle.dumps((None, f"{type(error).__name__}: {error}"))
        sys.stdout.flush()
        send(answers, answer)


def _listen(calls: SimpleQueue[bytes]) -> None:
    """Pass calls on, and end the process, even in the middle of a run, when its parent has gone."""
    try:
        while True:
            calls.put(receive(sys.stdin.buffer))
    finally:
        os._exit(0)
