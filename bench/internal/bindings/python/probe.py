"""probe.py PACKAGE: imports a package, and prints its version. For mpi4py, a second line names its MPI."""

import importlib
import sys


def main(name: str) -> None:
    package = importlib.import_module(name)
    print(getattr(package, "__version__", ""))
    if name == "mpi4py":
        # Outside mpirun, MPI_Init would start a daemon that listens on every interface.
        package.rc.initialize = False
        vendor, version = importlib.import_module("mpi4py.MPI").get_vendor()
        print(vendor, ".".join(map(str, version)))


if __name__ == "__main__":
    try:
        main(sys.argv[1])
    except Exception as error:
        # The report has no room for a traceback.
        sys.exit(f"{type(error).__name__}: {error}")
