"""``python -m streamstap``."""

from streamstap.cli.main import main

if __name__ == "__main__":
    main()
