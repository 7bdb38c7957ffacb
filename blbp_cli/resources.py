"""Where the shipped configs are."""

from pathlib import Path


def configs_folder() -> Path:
    """The top-level `configs/` of a checkout, or the copy of it that a wheel carries."""
    package = Path(__file__).resolve().parent
    installed = package / "configs"
    return installed if installed.is_dir() else package.parent / "configs"
