"""Finding R, and saying which rpy2 suits it. See docs/r.md."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

INSTALL_R = "sudo apt-get install r-base-core r-base-dev libtirpc-dev r-cran-rgenoud r-cran-survival"
#: The newest rpy2 calls functions that R has from this version on.
_CURRENT_FROM = (4, 5)


def r_home() -> str | None:
    """rpy2 looks first, since on Windows R is in the registry and not on the path."""
    with suppress(Exception):  # A broken rpy2 is reported when it is started.
        from rpy2 import situation

        if home := situation.get_r_home():
            return str(home)
    if home := os.environ.get("R_HOME"):
        return home
    if program := shutil.which("R"):
        return subprocess.run([program, "RHOME"], capture_output=True, text=True, check=False).stdout.strip() or None
    return None


def r_version(home: str | None) -> tuple[int, ...] | None:
    """Read from R's files, so that it is known even where R cannot be started."""
    with suppress(OSError):
        text = Path(home or "", "library", "base", "DESCRIPTION").read_text(errors="replace")
        if found := re.search(r"^Version: *([\d.]+)", text, re.MULTILINE):
            return tuple(map(int, found[1].split(".")))
    return None


def prescription(version: tuple[int, ...] | None, platform: str = sys.platform) -> str:
    """The command that installs an rpy2 for this R."""
    if version is None:
        return 'pip install ".[r-current]" in the pyidid folder, or for R before 4.5, pip install ".[r]"'
    if version >= _CURRENT_FROM:
        return 'pip install ".[r-current]" in the pyidid folder'
    if platform == "win32":
        return 'pip install "rpy2==3.6.5" "rpy2-rinterface==3.6.5"'
    return 'pip install ".[r]" in the pyidid folder'
