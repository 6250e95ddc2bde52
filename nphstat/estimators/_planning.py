"""What every test can say of a planned trial."""


class Planning:
    """Gives a test the methods that plan a trial."""
