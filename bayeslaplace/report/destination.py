"""Where a report may go. It imports little, so that a command can ask before any slow work."""

import os

from ..data.atomic import check_output


def check_destination(path: str | os.PathLike[str], overwrite: bool) -> None:
    check_output(path, overwrite=overwrite)
    if not os.fspath(path).lower().endswith((".html", ".htm")):
        raise ValueError(
            f"A report is HTML, so its name must end in .html; got {path}. For a PDF, print it "
            "from a browser."
        )
