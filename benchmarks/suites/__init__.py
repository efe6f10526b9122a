"""The suites. Each module here is one, and holds a list of cases named ``CASES``."""
