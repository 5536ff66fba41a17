from beartype import BeartypeConf, beartype

# As for mypy, an int will do for a float. Checks must not draw from the user's `random`.
checker = beartype(conf=BeartypeConf(is_pep484_tower=True, is_random=False))
