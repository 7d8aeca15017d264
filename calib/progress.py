"""Progress of long work. Nothing is shown unless a front end is listening."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Advance = Callable[[], None]
Listener = Callable[[str, int | None], AbstractContextManager[Advance]]

_listener: ContextVar[Listener | None] = ContextVar("progress", default=None)


@contextmanager
def shown_by(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def task(label: str, steps: int | None = None) -> AbstractContextManager[Advance]:
    """A piece of work; call what it yields after each step."""
    listener = _listener.get()
    return listener(label, steps) if listener else nullcontext(lambda: None)
