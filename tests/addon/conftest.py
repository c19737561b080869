from contextlib import closing

import pytest

from tests.addon.supervisor import StandInSupervisor


@pytest.fixture
def supervisor():
    with closing(StandInSupervisor()) as stand_in:
        yield stand_in
