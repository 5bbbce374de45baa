"""Scopes, and the handlers and timers under them, nest and put back what they found."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from esther.effects.scopes import Scope, ScopeStack
from esther.system.real.system import RealSystem
from esther.system.waiting import Waiter
from famke.signals import handlers
from store.model.values import UNIT, Unwinding


class Source:
    def __init__(self, name, log):
        self.name, self.log, self.is_open = name, log, True

    def stop(self):
        self.is_open = False
        self.log.append(self.name)


def test_a_scope_stops_its_own_sources_newest_first_and_then_cleans_up():
    stack, log = ScopeStack(), []
    with Scope(stack) as outer:
        outer.sources.append(Source("outer", log))
        with pytest.raises(ZeroDivisionError), Scope(stack) as inner:
            inner.defer(Waiter(RealSystem()), lambda: log.append("clean-up"))
            inner.sources += [Source("first", log), Source("second", log)]
            raise ZeroDivisionError
        assert log == ["second", "first", "clean-up"]
        assert stack[-1] is stack.innermost is outer
    assert log[3:] == ["outer"]


def test_a_step_ends_only_the_sources_that_it_opened():
    log = []
    with Scope(ScopeStack()) as scope:
        scope.sources += [Source("earlier", log), Source("step", log)]
        scope.end_step(1, UNIT)
        assert log == ["step"]
    assert log == ["step", "earlier"]


def test_the_outer_scope_stops_what_an_interrupted_one_left():
    class Interrupted(Source):
        def stop(self):
            if self.is_open:
                self.is_open = False
                raise KeyboardInterrupt
            super().stop()

    stack, log = ScopeStack(), []
    with pytest.raises(KeyboardInterrupt), Scope(stack), Scope(stack) as inner:
        inner.sources += [Source("older", log), Interrupted("newer", log)]
    assert log == ["newer", "older"]
    assert len(stack) == 1


@pytest.mark.parametrize(("outer_seconds", "inner_seconds"), [(0.5, 1000.0), (1000.0, 0.5)])
def test_the_earlier_of_two_deadlines_ends_the_block(outer_seconds, inner_seconds):
    stack, before = ScopeStack(), signal.getsignal(signal.SIGALRM)
    with pytest.raises(Unwinding) as caught, Scope(stack) as outer:
        outer.limit(outer_seconds)
        with Scope(stack) as inner:
            inner.limit(inner_seconds)
            threading.Event().wait(60)
    assert caught.value.dynamic.value.message == "Timed out after 0.5 seconds"
    assert not caught.value.is_under_way
    assert signal.getsignal(signal.SIGALRM) == before


def test_handlers_nest_and_a_blocked_signal_waits():
    log = []
    with handlers.handling(lambda *_: log.append("outer"), signal.SIGUSR1):
        with handlers.handling(lambda *_: log.append("inner"), signal.SIGUSR1), handlers.blocked(signal.SIGUSR1):
            signal.raise_signal(signal.SIGUSR1)
            log.append("blocked")
        signal.raise_signal(signal.SIGUSR1)
    assert log == ["blocked", "inner", "outer"]
    assert not handlers.is_caught(signal.SIGUSR1)


def test_another_thread_installs_no_handler():
    def install():
        with handlers.handling(handlers.IGNORE, signal.SIGUSR1) as is_installed:
            return is_installed, handlers.is_ignored(signal.SIGUSR1)

    with ThreadPoolExecutor() as pool:
        assert pool.submit(install).result() == (False, False)
