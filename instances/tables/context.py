"""What every step of reading an instance needs."""

from __future__ import annotations

from dataclasses import dataclass

from instances.tables.findings import Findings
from instances.tables.numbers import NumberReader
from instances.tables.periods import Clock
from instances.tables.settings import Settings


@dataclass(frozen=True)
class Context:
    settings: Settings
    numbers: NumberReader
    clock: Clock
    findings: Findings
