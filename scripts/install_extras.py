"""Install what is missing of the extras, from setup.cfg, that are named on the command line."""

import configparser
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path


def is_installed(requirement: str) -> bool:
    try:
        metadata.version(re.split(r"[^\w.-]", requirement)[0])
    except metadata.PackageNotFoundError:
        return False
    return True


def main(extras: list[str]) -> None:
    config = configparser.ConfigParser()
    config.read(Path(__file__).resolve().parents[1] / "setup.cfg", encoding="utf-8")
    wanted = [item for extra in extras for item in config["options.extras_require"][extra].split()]
    missing = [item for item in wanted if not is_installed(item)]
    if not missing:
        return
    print(f"Installing {', '.join(missing)} into {sys.prefix}.", flush=True)
    # Firedrake was compiled against these two, so they must stay as they are.
    kept = [f"{name}=={metadata.version(name)}" for name in ("numpy", "mpi4py")]
    if subprocess.call([sys.executable, "-m", "pip", "install", "--quiet", *missing, *kept]):
        print(f"That failed, so whatever needs {', '.join(missing)} will not work.")


if __name__ == "__main__":
    main(sys.argv[1:])
