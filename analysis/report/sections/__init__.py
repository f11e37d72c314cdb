"""The sections of a run's page.

Each module here has `sections(run) -> list[Section]`, which is empty for a run that it does not apply to.
"""
