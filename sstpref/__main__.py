"""``python -m sstpref``."""

from sstpref.cli import main

if __name__ == "__main__":
    main()
