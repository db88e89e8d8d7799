"""What `por` remembers, in `stored.json`, of where a party's rows are. It has no command for that."""

import json
import os
import tempfile
from pathlib import Path


def saved_result(home: Path, exchange: str) -> Path | None:
    """The one folder of `por receive --out` that audits are answered from, and that amendments are applied to."""
    file = home / "exchanges" / exchange / "stored.json"
    folder = json.loads(file.read_bytes()).get("copy") if file.exists() else None
    return Path(folder) if folder and Path(folder).exists() else None


def forget_places_in(home: Path, temporary: Path) -> None:
    """Audits then fall back on the saved copy, or ask for the data, rather than look in a folder that is gone."""
    for file in home.glob("exchanges/*/stored.json"):
        stored = json.loads(file.read_bytes())
        if any(temporary.name in place for place in [stored.get("into") or "", *stored.get("fallbacks", [])]):
            # The other places alone would lack rows, and fail an honest party.
            replace(file, json.dumps(stored | {"into": None, "fallbacks": []}))


def replace(file: Path, text: str) -> None:
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=file.parent, delete=False) as new:
        new.write(text)
        new.flush()
        os.fsync(new.fileno())
    os.replace(new.name, file)
