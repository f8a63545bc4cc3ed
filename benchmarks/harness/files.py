"""Writing a file in one step, and telling one version of the source from another."""

import hashlib
import uuid
from pathlib import Path
from types import ModuleType

NOT_CORE = ("benchmarks", "reports")  # an installed copy holds these inside the core's folder


def replace_file(path: Path, content: bytes) -> None:
    """A reader sees the old content or the new, however the writer is stopped."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def source_digest(*sources: ModuleType | Path) -> str:
    """Of modules, or of all the code in a core's folder. As long as a commit's hash."""
    digest = hashlib.sha256()
    for source in sources:
        for path in code_in(source) if isinstance(source, Path) else [Path(str(source.__file__))]:
            digest.update(path.read_bytes())
    return digest.hexdigest()[:40]


def code_in(core: Path) -> list[Path]:
    paths = sorted(core.rglob("*.py"))
    return [path for path in paths if path.relative_to(core).parts[0] not in NOT_CORE]
