"""The largest inputs supported. Beyond them we refuse at once, before memory runs out."""

MAX_STATIONS = 1_000
MAX_RECORDS = 100_000_000
MAX_GRID_POINTS = 250_000
MAX_DRAWS = 1_000_000
MAX_RESULT_VALUES = 250_000_000
MAX_TABLE_BYTES = 2_000_000_000
MAX_TABLE_CELLS = 200_000_000
MAX_SPREADSHEET_BYTES = 500_000_000
MAX_OUTLINE_BYTES = 200_000_000


def check_network(n_days: int, n_sites: int) -> None:
    """Refuse a network with too many stations or records."""
    if n_sites > MAX_STATIONS:
        raise ValueError(
            f"The network has {n_sites:,} stations, and at most {MAX_STATIONS:,} are supported. "
            "Take a smaller region, or thin the network."
        )
    check_records(n_days, n_sites)


def check_records(n_times: int, n_sites: int) -> None:
    """Refuse a (time, site) array that is too large to hold."""
    if n_times * n_sites > MAX_RECORDS:
        raise ValueError(
            f"{n_times:,} times at {n_sites:,} sites make {n_times * n_sites:,} records, and at "
            f"most {MAX_RECORDS:,} are supported. Take a shorter period or fewer sites."
        )


def check_grid(n_sites: int, n_draws: int = 1) -> None:
    """Refuse a grid with too many points, or a result on it that is too large to hold."""
    if n_sites > MAX_GRID_POINTS:
        raise ValueError(
            f"The grid has {n_sites:,} points, and at most {MAX_GRID_POINTS:,} are supported. "
            "Use a wider spacing or a smaller region."
        )
    check_result(n_draws, n_sites)


def check_draws(n_draws: int) -> None:
    """Refuse more draws than one call can hold the parameters of."""
    if n_draws > MAX_DRAWS:
        raise ValueError(
            f"draws is {n_draws:,}, and at most {MAX_DRAWS:,} are supported. Ask for fewer, in "
            "several calls with their own seeds; for many years of storms, use fit.catalogue."
        )


def check_result(n_draws: int, n_sites: int) -> None:
    """Refuse a result that is too large to hold."""
    if n_sites * n_draws > MAX_RESULT_VALUES:
        raise ValueError(
            f"{n_draws:,} values at each of {n_sites:,} points would take "
            f"{8e-9 * n_sites * n_draws:.1f} GB, and at most {8e-9 * MAX_RESULT_VALUES:.0f} GB "
            "is supported. Ask for fewer draws, or take the grid in parts."
        )


def check_size(name: str, size: int, most: int, unit: str = "bytes") -> None:
    """Refuse a file that holds more than `most` bytes, or cells, once unpacked."""
    if size > most:
        raise ValueError(
            f"{name} holds more than {most:,} {unit} once unpacked, the most supported for a "
            "file of its kind. Keep only the columns, period and region you need."
        )
