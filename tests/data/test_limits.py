import pytest

from bayeslaplace.data.limits import check_grid, check_network


@pytest.mark.parametrize(
    ("check", "within", "beyond", "message"),
    [
        (check_network, (36_500, 1_000), (365, 1_001), "1,001 stations.*at most 1,000"),
        (check_network, (100_000, 1_000), (100_001, 1_000), "shorter period"),
        (check_grid, (250_000, 1), (250_001, 1), "wider spacing"),
        (check_grid, (250_000, 1_000), (250_000, 4_000), "8.0 GB.*fewer draws"),
    ],
)
def test_limits(check, within, beyond, message):
    check(*within)
    with pytest.raises(ValueError, match=message):
        check(*beyond)
