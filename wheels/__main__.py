"""python -m wheels [PLATFORM ...]: add the built programs to the pure wheel, once for each platform."""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from hsmm_stan.errors import HSMMError
from hsmm_stan.toolchain import prebuilt
from wheels import licences, programs
from wheels.platforms import PLATFORMS, Platform, this_platform

ROOT = Path(__file__).resolve().parents[1]


def pure_wheel(folder: Path) -> Path:
    """Return the pure wheel, unpacked."""
    _python("hatchling", "build", "--target", "wheel", "--directory", folder)
    _python("wheel", "unpack", "--dest", folder / "pure", *folder.glob("*.whl"))
    return next((folder / "pure").iterdir())


def platform_wheel(pure: Path, platform: Platform, destination: Path) -> None:
    tree = shutil.copytree(pure, pure.with_name(platform.tag))
    programs.build_into(tree / "hsmm_stan" / prebuilt.FOLDER.name, platform)
    (about,) = tree.glob("*.dist-info")
    licences.write(about / "licenses")
    # Only a build from source needs Stan itself. The extra "compile" still brings it.
    _replace(about / "METADATA", r"^Requires-Dist: httpstan(?!.*extra ==).*\n", "")
    _replace(
        about / "WHEEL", r"^Root-Is-Purelib: true\nTag: .*", f"Root-Is-Purelib: false\nTag: py3-none-{platform.tag}"
    )
    _python("wheel", "pack", "--dest-dir", destination, tree)


def _replace(path: Path, pattern: str, replacement: str) -> None:
    text, count = re.subn(pattern, replacement, path.read_text("utf-8"), flags=re.MULTILINE)
    if not count:
        raise HSMMError(f"{path.name} has no line like {pattern}")
    path.write_text(text, "utf-8")


def _python(module: str, *arguments: str | Path) -> None:
    subprocess.run([sys.executable, "-m", module, *arguments], cwd=ROOT, check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("platforms", nargs="*", help=f"all, or some of {', '.join(PLATFORMS)}; by default this one")
    asked = parser.parse_args().platforms or [this_platform()]
    if strange := set(asked) - {"all", *PLATFORMS}:
        parser.error(f"there is no wheel for {', '.join(sorted(strange))}; choose from all, {', '.join(PLATFORMS)}")
    (destination := ROOT / "dist").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        pure = pure_wheel(Path(folder))
        for name in PLATFORMS if "all" in asked else dict.fromkeys(asked):
            try:
                platform_wheel(pure, PLATFORMS[name], destination)
            except HSMMError as error:
                sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
