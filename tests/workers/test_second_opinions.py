from streamci import ProtocolError
from streamci.tickets.requests import Request
from streamci.workers.second_opinions import SecondOpinions

ERROR = ProtocolError("no licence")
FIRST, SECOND = Request(1, 11, 0), Request(1, 12, 1)


def opinions_of(*workers):
    opinions = SecondOpinions(lambda _: True)
    opinions.external_workers |= set(workers)
    return opinions


def test_an_error_stands_once_two_workers_have_it():
    opinions = opinions_of("a", "b")
    assert opinions.defers(FIRST, "a", ERROR)
    assert (opinions.take("a"), opinions.take("b")) == (None, FIRST)
    assert not opinions.defers(FIRST, "b", ERROR)


def test_a_worker_that_is_left_alone_confirms_its_own_error():
    opinions = opinions_of("a", "b")
    opinions.defers(FIRST, "a", ERROR)
    opinions.external_workers.remove("b")
    assert opinions.take("a") == FIRST
    assert not opinions.defers(FIRST, "a", ERROR)


def test_a_refuted_worker_cannot_come_back_to_confirm_its_errors():
    opinions = opinions_of("broken", "sound", "broken again")
    for request in (FIRST, SECOND):
        opinions.defers(request, "broken", ERROR)
    opinions.refutes_one_believed(opinions.take("sound"), "sound")
    assert list(opinions.refuted) == ["broken"]
    assert opinions.take("broken again") == SECOND
    assert opinions.defers(SECOND, "broken again", ERROR)
