"""The checker that enforces jaxtyping's shapes under pytest. An int may stand for a float, as mypy allows."""

from beartype import BeartypeConf, beartype

check = beartype(conf=BeartypeConf(is_pep484_tower=True))
