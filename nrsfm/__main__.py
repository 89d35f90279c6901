"""`python -m nrsfm`."""

from nrsfm.cli import main

if __name__ == "__main__":
    main()
