import time
from itertools import count, islice

import pytest

from tppquant.parallel.threads import in_threads


@pytest.mark.parametrize("threads", [1, 3])
def test_results_keep_their_order_and_few_items_are_drawn_ahead(threads):
    items = count()
    results = in_threads(lambda item: time.sleep(0.002 * (item % 3 == 0)) or -item, items, threads)
    assert list(islice(results, 20)) == [-item for item in range(20)]
    assert next(items) <= 20 + threads


def test_a_failure_arrives_in_its_place():
    results = in_threads(lambda item: 1 / item, [2, 0, 4], 3)
    assert next(results) == 0.5
    with pytest.raises(ZeroDivisionError):
        next(results)
