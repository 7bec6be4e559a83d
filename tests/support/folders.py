"""Where the tests' files are."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests" / "stored" / "format-1"
WORKBOOKS = ROOT / "tests" / "workbooks"
