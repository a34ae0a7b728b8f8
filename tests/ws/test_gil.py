import itertools
from types import SimpleNamespace

import pytest

from omie_client.ws import gil


@pytest.mark.parametrize(("others_cpu_per_look", "expected"), [(0, 0), (0.0001, 5)])
def test_long_work_takes_breaks_only_beside_a_busy_thread(
    monkeypatch, others_cpu_per_look, expected
):
    taken = []
    clocks = SimpleNamespace(
        perf_counter=itertools.count().__next__,
        process_time=itertools.count(0, others_cpu_per_look).__next__,
        thread_time=lambda: 0,
        sleep=taken.append,
    )
    monkeypatch.setattr(gil, "time", clocks)
    assert [*iter(gil.ListWithBreaks("abcde"))] == [*"abcde"]
    assert len(taken) == expected
