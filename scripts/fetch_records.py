"""Download the PhysioNet records that the tests and benchmarks read, and no others."""

import argparse

from benchmarks import datasets
from ecg_helpers.base.choices import DATABASES


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("databases", nargs="*", help=f"by default, all of: {', '.join(DATABASES)}")
    for database in parser.parse_args().databases or DATABASES:
        with datasets.or_skipped(database):
            print(f"{database}: {len(datasets.headers(database))} records are in the cache.")


if __name__ == "__main__":
    main()
