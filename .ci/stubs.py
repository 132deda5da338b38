"""A build step. A lone module cannot hold a py.typed, so type checkers get spacerace.py as a stub package (PEP 561)."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Stubs(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self.folder = tempfile.TemporaryDirectory()  # hatchling puts a file in one place only, so this takes a copy.
        copy = shutil.copy(Path(self.root, "spacerace.py"), self.folder.name)
        build_data["force_include"][copy] = "spacerace-stubs/__init__.pyi"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.folder.cleanup()
