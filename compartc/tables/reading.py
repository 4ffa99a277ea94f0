"""The record of how one table was read, which `compartc check` prints, and the doubts that it raised."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from compartc.common.errors import listing, quote, shorten, warn

# The kinds of doubt that later advice must not contradict.
GAPS, IMPOSSIBLE = "gaps", "impossible"


@dataclass
class Reading:
    file: str
    sheet: str | None = None
    purpose: str = ""
    times: str = ""
    rows: int = 0
    columns: dict[str, None] = field(default_factory=dict)
    skipped: dict[str, int] = field(default_factory=dict)  # numbers of rows, by the reason
    missing: int = 0
    censored: int = 0
    recoded: int = 0
    replicates: int = 0  # values after the first of their time and stratum
    unscored: int = 0  # values that are there, but read one that is missing or censored
    warnings: dict[str, str] = field(default_factory=dict)  # by their kind, of which a file gets one each

    def doubt(self, kind: str, message: str) -> None:
        self.warnings.setdefault(kind, message)

    def skip(self, reason: str, rows: int) -> None:
        if rows:
            self.skipped[reason] = self.skipped.get(reason, 0) + rows

    def warn(self) -> None:
        for message in self.warnings.values():
            warn(message)

    def describe(self) -> str:
        skipped = ", ".join(f"{count:,} {reason}" for reason, count in self.skipped.items())
        facts = {
            "sheet": quote(self.sheet) if self.sheet else "",
            "times": self.times,
            "columns used": listing(self.columns, 40),
            "rows used": f"{self.rows:,}",
            "rows skipped": skipped or "0",
            "values missing": f"{self.missing:,}",
            "values censored": f"{self.censored:,}" * bool(self.censored),
            "values recoded": f"{self.recoded:,}" * bool(self.recoded),
            "replicates": f"{self.replicates:,} values besides the first of their time" * bool(self.replicates),
            "not scored": f"{self.unscored:,} more, since they read what is missing or censored" * bool(self.unscored),
        }
        lines = [f"  {name:<16}{fact}" for name, fact in facts.items() if fact]
        return "\n".join([f"{shorten(self.file, 300)}, for {self.purpose}:", *lines])


def merge_readings(readings: Iterable[Reading]) -> list[Reading]:
    """One record for the entries that read the same rows of a file."""
    groups: dict[tuple[object, ...], list[Reading]] = {}
    for r in readings:
        groups.setdefault((r.file, r.sheet, r.times, r.rows, *r.skipped.items()), []).append(r)
    return [
        replace(
            group[0],
            purpose=listing((r.purpose for r in group), 40),
            columns={column: None for r in group for column in r.columns},
            missing=sum(r.missing for r in group),
            recoded=sum(r.recoded for r in group),
        )
        for group in groups.values()
    ]
