from multiprocessing import AuthenticationError

import pytest

from gridbid.actors.runtime import loopback
from gridbid.core.errors import ActorLostError, ParticipantError


def called(connection, request):
    loopback.send(connection, request)
    return loopback.answers([connection])[0]


def test_only_the_one_caller_with_the_key_is_answered():
    address, key = loopback.listen(lambda number: 2 * number)
    with pytest.raises(AuthenticationError):
        loopback.connect((address, b"another key"))
    with loopback.connect((address, key)) as connection:
        assert called(connection, 21) == 42
        with pytest.raises(ActorLostError):
            loopback.connect((address, key))


def test_errors_reach_the_caller():
    def answer(request):
        raise ParticipantError("VPP1 stopped") if request else KeyError("a fault of ours")

    with loopback.connect(loopback.listen(answer)) as connection:
        with pytest.raises(ParticipantError, match="VPP1 stopped"):
            called(connection, True)
        with pytest.raises(RuntimeError, match="a fault of ours"):
            called(connection, False)
