"""What was blanked or changed during one reading, told once however many files there were."""

from collections import Counter, defaultdict

import numpy as np

from ...messages import listed, warn


class Ledger:
    def __init__(self) -> None:
        self.gaps: Counter[str] = Counter()
        self.calms: Counter[str] = Counter()
        self.repeats = 0
        self._removed: dict[str, list[np.ndarray]] = defaultdict(list)
        self._remarks: dict[str, dict[str, None]] = defaultdict(dict)

    def remove(self, values: np.ndarray, reason: str) -> None:
        """Note measurements that become gaps. `reason` completes "where"."""
        if (measured := values[np.isfinite(values)]).size:
            self._removed[reason].append(measured)

    def remark(self, file: str, text: str) -> None:
        self._remarks[text][file] = None

    def report(self) -> None:
        for text, files in self._remarks.items():
            warn(f"{listed(files, 3)}: {text}")
        for reason, parts in self._removed.items():
            values = np.concatenate(parts)
            # It may be a real storm, so the user should see its size.
            warn(
                f"A value was left missing where {reason} ({values.size:,} in all; the highest is "
                f"{values.max():g})."
            )
        if self.repeats:
            warn(f"{self.repeats:,} repeated records agreed with the first, and were merged.")
        if self.gaps:
            warn(f"Read as missing: {_counts(self.gaps)}.")
        if self.calms:
            warn(
                f"Read as calm: {_counts(self.calms)}. Calm days are stored as 0, and count as "
                "under the threshold."
            )


def _counts(marks: Counter[str]) -> str:
    return listed((f"{mark} ({n:,})" for mark, n in marks.items()), 20)


def spelled(mark: str) -> str:
    """A cell as a message shows it."""
    return repr(mark) if mark else "blank"
