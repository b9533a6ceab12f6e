"""The threads of a ward work one after another, and none can hold up the rest."""

import threading

from qtvlive import turns
from tests.ward.rig import PATIENCE_S, wait_until


def test_threads_get_their_turns_one_at_a_time_in_the_order_they_came(monkeypatch):
    monkeypatch.setattr(turns, "LONGEST_TURN_S", PATIENCE_S)
    line, served = turns.Turns(), []

    def work(number):
        with line.turn():
            served.append(number)

    threads = [threading.Thread(target=work, args=(number,)) for number in range(5)]
    with line.turn():
        for number, thread in enumerate(threads):
            thread.start()
            wait_until(lambda number=number: len(line._line) == number + 2)
        assert served == []
    for thread in threads:
        thread.join(PATIENCE_S)
    assert served == [0, 1, 2, 3, 4]


def test_threads_that_hang_in_their_turns_are_passed_over():
    line, begun, released = turns.Turns(), [], threading.Event()

    def hang():
        with line.turn():
            begun.append(True)
            released.wait()

    threads = [threading.Thread(target=hang, daemon=True) for _ in range(3)]
    for thread in threads:
        thread.start()
    wait_until(lambda: len(begun) == 3)
    released.set()
    for thread in threads:
        thread.join(PATIENCE_S)
    assert not line._line


def test_a_thread_that_expected_a_long_wait_still_notices_a_hang(monkeypatch):
    monkeypatch.setattr(turns, "LONGEST_TURN_S", 10 * PATIENCE_S)
    line, served = turns.Turns(), threading.Event()

    def work():
        with line.turn():
            served.set()

    with line.turn():
        line._since -= turns.LONGEST_TURN_S
        threading.Thread(target=work, daemon=True).start()
        assert served.wait(PATIENCE_S)
