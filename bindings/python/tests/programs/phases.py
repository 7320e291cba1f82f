"""Phases."""

from __future__ import annotations

import threading

import numpy as np

import ftrun
from support import comm, die, equal, main, neighbours, raises, wait_until


def ignore(source: int, message: object) -> None:
    pass


def check_an_empty_phase() -> None:
    ftrun.Phase[int]().run(ignore)


def check_order_and_sources() -> None:
    """Some messages are too large for a batch."""
    messages = [bytes(300_000) if i % 1000 == 500 else None if i % 7 == 0 else i for i in range(3000)]
    got: dict[int, list[object]] = {}
    phase = ftrun.Phase[object]()
    for message in messages:
        for rank in comm.alive:
            phase.send(message, rank)
    phase.run(lambda source, message: got.setdefault(source, []).append(message))
    assert got == dict.fromkeys(comm.alive, messages)


def check_no_message_crosses_phases() -> None:
    def one_round(number: int) -> int:
        phase, handled = ftrun.Phase[tuple[int, int]](), []

        def handle(source: int, message: tuple[int, int]) -> None:
            handled.append(message[0])
            if message[1]:
                phase.send((number, message[1] - 1), after)

        phase.send((number, 3), after)
        phase.run(handle)
        equal(set(handled), {number})
        return len(handled)

    _, after = neighbours()
    equal([one_round(number) for number in range(30)], [4] * 30)


def check_poll() -> None:
    before, after = neighbours()
    phase, answers = ftrun.Phase[str](), []

    def handle(source: int, message: str) -> None:
        if message == "question":
            phase.send("answer", source)
            phase.poll(handle)
        else:
            answers.append(source)

    def answered() -> bool:
        assert not phase.doomed
        phase.poll(handle)
        return bool(answers)

    phase.send("question", after)
    phase.send("question", before)
    wait_until(answered)
    phase.run(handle)
    equal(sorted(answers), sorted([before, after]))


def check_threads() -> None:
    _, after = neighbours()
    phase, got = ftrun.Phase[int](), []

    def send_on_threads(value: int) -> None:
        def send() -> None:
            for _ in range(100):
                phase.send(value, after)

        threads = [threading.Thread(target=send) for _ in range(3)]
        for thread in threads:
            thread.start()
        send()
        for thread in threads:
            thread.join()

    def handle(source: int, value: int) -> None:
        got.append(value)
        if value == 0:
            send_on_threads(2)

    phase.send(0, after)
    send_on_threads(1)
    phase.run(handle)
    equal(sorted(got), [0] + [1] * 400 + [2] * 400)


def check_another_thread_runs_it() -> None:
    phase, got = ftrun.Phase[int](), []
    for i in range(10):
        phase.send(i, comm.rank)
    thread = threading.Thread(target=phase.run, args=[lambda _, i: got.append(i)])
    thread.start()
    thread.join()
    equal(got, list(range(10)))


def check_a_refused_send_loses_no_other() -> None:
    phase, got = ftrun.Phase[object](), []
    for i in range(100):
        phase.send(i, np.int64(comm.rank) if i % 2 else comm.rank)  # type: ignore[arg-type]
        with raises(TypeError, "dest must be an integer"):
            phase.send(i, float(comm.rank))  # type: ignore[arg-type]
        with raises(ftrun.ArgumentError, "dest"):
            phase.send(i, comm.size)
        with raises(TypeError, "pickle"):
            phase.send(threading.Lock(), comm.rank)
    phase.run(lambda _, i: got.append(i))
    equal(got, list(range(100)))


def check_calls_at_the_wrong_time() -> None:
    def refuse_all(source: int, message: int) -> None:
        with raises(ftrun.BusyError):
            comm.barrier()
        with raises(ftrun.BusyError):
            comm.allreduce(1)
        with raises(ftrun.BusyError):
            ftrun.Phase[int]().send(1, comm.rank)
        with raises(ftrun.BusyError):
            ftrun.map(abs, [1])
        with raises(ftrun.BusyError):
            ftrun.pool.run(lambda task, _: task, [1], initial=0)

    def handle(source: int, message: int) -> None:
        refuse_all(source, message)
        with raises(ftrun.BusyError):
            phase.run(handle)

    phase = ftrun.Phase[int]()
    phase.send(1, comm.rank)
    refuse_all(0, 0)
    phase.run(handle)
    with raises(ftrun.Error, "has ended"):
        phase.send(1, comm.rank)
    with raises(ftrun.Error, "has ended"):
        phase.run(handle)


def doomed() -> None:
    """Rank 1 dies instead of answering."""
    phase = ftrun.Phase[str]()
    if comm.rank == 0:
        phase.send("question", 1)

        def gave_up() -> bool:
            phase.poll(ignore)
            return phase.doomed

        wait_until(gave_up)
        phase.send("dropped", 1)
    with raises(ftrun.CrashError) as caught:
        phase.run(lambda *_: die())
    equal(caught[0].lost, (1,))
    check_order_and_sources()


main(globals())
