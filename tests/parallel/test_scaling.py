"""The benchmark's schedule on paper, in cases that can be worked out by hand."""

import numpy as np
import pytest
from scaling import BYTES_PER_SECOND, Record, predict


@pytest.mark.parametrize(
    ("n_workers", "speed", "seconds"),
    [(1, np.inf, 12), (2, np.inf, 8), (9, np.inf, 6), (9, BYTES_PER_SECOND, 9)],
)
def test_four_tasks_and_their_sum(n_workers, speed, seconds):
    """The client takes 1 s before and after, and each result takes 1 s to travel."""
    tasks = {0: [], 1: [], 2: [], 3: [], 4: [0, 1, 2, 3]}
    record = Record(
        [(1, tasks, [], False), (0, {}, [4], True), (1, {}, [], False)],
        {0: 2, 1: 2, 2: 2, 3: 2, 4: 1},
        dict.fromkeys(tasks, BYTES_PER_SECOND),
    )
    assert predict(record, n_workers, speed) == pytest.approx(seconds, abs=0.01)
