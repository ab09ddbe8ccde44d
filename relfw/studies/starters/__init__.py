"""Studies to start from, one folder a provider."""

from importlib.resources import files
from pathlib import Path

from relfw.support.errors import InputError, storing, unknown

_PROVIDERS = ("formula", "command", "su2", "umbridge", "fmu", "dakota")


def write_starter(study: Path, provider: str) -> list[Path]:
    """Write the study and the files that it names, the study first. Nothing is overwritten."""
    if provider not in _PROVIDERS:
        raise unknown("provider", provider, _PROVIDERS)
    if study.is_dir():
        study /= "study.toml"
    elif study.suffix != ".toml":
        study = study.with_name(f"{study.name}.toml")
    folder = files(__name__) / provider
    sources = {study: folder / "study.toml"} | {
        study.with_name(source.name): source
        for source in sorted(folder.iterdir(), key=lambda source: source.name)
        if source.is_file() and source.name != "study.toml"
    }
    for target in sources:
        if target.exists() or target.is_symlink():
            raise InputError(f"{target} exists, and is left as it is; choose another place.")
    with storing(study.parent):
        study.parent.mkdir(parents=True, exist_ok=True)
        for target, source in sources.items():
            target.write_bytes(source.read_bytes())
    return list(sources)
