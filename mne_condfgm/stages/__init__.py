"""The steps of a fit. Start reading at :mod:`.run`."""
