"""`python -m cubejax` is the `cubejax` command."""

from cubejax.cli import main

if __name__ == "__main__":
    main()
