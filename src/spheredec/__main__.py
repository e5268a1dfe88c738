"""`python -m spheredec` runs the command."""

from spheredec._cli.main import main

if __name__ == "__main__":
    main()
