"""`python -m gmrf_unmix`."""

from gmrf_unmix.cli import main

if __name__ == "__main__":
    main()
